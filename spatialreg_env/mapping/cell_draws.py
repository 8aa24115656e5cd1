"""What sums over the cells of drawn maps share, whether they are areas or volumes."""

from spatialreg_env._common import Array
from spatialreg_env.prediction.model import Model

USUAL_DRAWS = 1000
# The most cells times draws that a model is asked for at once. One of many samples holds only some
# of its draws at a time by itself.
VALUES_AT_ONCE = 20_000_000


def with_rivals_gap(model: Model, draws: Array, expected: float | Array, scores: Array) -> Array:
    """Other correlations expect another value than the fitted one, which is the one reported. That
    gap is one more error, to which standard normal `scores` give a size in each draw.
    """
    return draws + (draws.mean(axis=0) - expected) * (scores - 1) if model.rivals else draws
