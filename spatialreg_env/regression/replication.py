"""How many independent values stand behind an effect that differs only between groups."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.terms.random import RandomEffect

# With more levels than this, the few that the fixed effects use up do not matter.
_MANY_LEVELS = 200
# A column differs only between groups if their effects could supply this share of its square.
_BETWEEN = 0.9


def between_groups_df(term: RandomEffect, evaluator: Evaluator, columns: Array) -> float:
    """The sampled levels of a random term, less those that these fixed columns use up."""
    levels = len(np.unique(term.codes(evaluator)))
    if len(term.levels) > _MANY_LEVELS or columns.shape[1] == 0:
        return levels
    effects = term.columns(evaluator).penalised
    cross = effects.T @ np.linalg.qr(columns)[0]
    inverse = np.linalg.pinv((effects.T @ effects).toarray(), hermitian=True)
    shares = np.linalg.eigvalsh(cross.T @ inverse @ cross)
    return levels - int((shares > _BETWEEN).sum()) / len(term.effects.names)
