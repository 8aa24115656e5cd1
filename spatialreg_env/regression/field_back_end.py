"""Whether a field is fitted exactly, or by Vecchia's approximation."""

from dataclasses import replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.base import Penalty
from spatialreg_env.formula.terms.field import FieldPenalty
from spatialreg_env.gp.vecchia.neighbours import neighbours_to_use
from spatialreg_env.regression.engine.field import FieldPenalties, VecchiaPenalties
from spatialreg_env.regression.specification import Specification

# An exact fit of so many sites takes some seconds. A model that is not linear factors their matrix
# many times as often.
MOST_EXACT_IF_LINEAR = 2000
MOST_EXACT_OTHERWISE = 800
# Non-detects under a link with a bounded range have only the exact fit, so it goes further.
_MOST_EXACT_IF_NO_OTHER = 2500


def field_penalties(
    spec: Specification,
    censored: Array | None,
    matrix: ModelMatrix,
    terms: list[Penalty],
    blocks: list[slice],
) -> FieldPenalties:
    """The penalties of a model whose last term is a field, for the back end that suits it."""
    *others, field = terms
    assert isinstance(field, FieldPenalty)
    must_be_exact = censored is not None and bool(np.isfinite(spec.family.valid_range).any())
    most = (
        MOST_EXACT_IF_LINEAR if spec.family.is_linear and censored is None else MOST_EXACT_OTHERWISE
    )
    if must_be_exact:
        most = _MOST_EXACT_IF_NO_OTHER
    neighbours = neighbours_to_use(field.options.neighbors, field.size, most)
    if neighbours is None:
        return FieldPenalties.of(matrix, terms, blocks)
    if must_be_exact:
        raise OptionError(
            f"With non-detects and the {spec.family.link.name} link, field() takes no neighbors, "
            f"and up to {most:,} sites; there are {field.size:,}. Use link='log'."
        )
    return VecchiaPenalties.of(matrix, [*others, replace(field, neighbours=neighbours)], blocks)
