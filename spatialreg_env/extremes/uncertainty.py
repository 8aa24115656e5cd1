"""Sandwich errors of a max-stable fit, and the parameters that have none."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes.objectives import PairCriterion, block_scores
from spatialreg_env.extremes.parameters import ParameterSpace

# A log with a larger error than this leaves even the order of magnitude unknown. For a nugget it is
# its side of ½ that is unknown, and cov12 has no scale to judge by.
_LARGEST_LOG_ERROR = 1.5
_LARGEST_LINEAR_ERRORS = {"nugget": 0.5, "cov12": np.inf}


@dataclass(frozen=True)
class SandwichErrors:
    """`covariance` is that of the position, and is 0 for a parameter on its bound.

    `penalty` is TIC's effective number of parameters. The masks cover the free parameters.
    """

    covariance: Array
    penalty: float
    df: int
    on_bound: Array
    unidentified: Array

    @classmethod
    def at(cls, space: ParameterSpace, criterion: PairCriterion, position: Array) -> Self:
        """Blocks are independent, and pairs within one are not (Varin and Vidoni 2005)."""
        on_bound = space.is_on_bound(position)
        covariance = np.zeros((len(position), len(position)))
        unidentified = np.zeros(len(position), dtype=bool)
        if on_bound.all():
            return cls(covariance, penalty=0.0, df=1, on_bound=on_bound, unidentified=unidentified)
        interior = ~on_bound
        links, jacobian = space.links(position)
        jacobian = jacobian[:, interior]

        curvatures, axes = np.linalg.eigh(_information(criterion, links, jacobian))
        is_flat = curvatures < 1e-9 * curvatures[-1] + 1e-12
        bread = (axes[:, ~is_flat] / curvatures[~is_flat]) @ axes[:, ~is_flat].T

        maxima = criterion.maxima
        gradients, value_slopes = block_scores(criterion, links, jacobian)
        scores = gradients + maxima.margin_influence(value_slopes)
        scores -= scores.mean(axis=0)
        bias = maxima.rank_bias(value_slopes)
        margin_parameters = 0 if maxima.margins == "frechet" else 3
        df = max(len(scores) - len(curvatures) - margin_parameters, 2)
        meat = scores.T @ scores * len(scores) / df + np.outer(bias, bias)
        covariance[np.ix_(interior, interior)] = bread @ meat @ bread

        largest = [_LARGEST_LINEAR_ERRORS.get(name, _LARGEST_LOG_ERROR) for name in space.free]
        unidentified[interior] = (np.abs(axes[:, is_flat]) > 0.05).any(axis=1)
        unidentified |= np.sqrt(covariance.diagonal()) > largest
        penalty = float((bread * (gradients.T @ gradients)).sum())
        return cls(covariance, penalty, df, on_bound, unidentified)

    def notes(self, space: ParameterSpace, position: Array) -> list[str]:
        """A sentence on the parameters that have no standard error."""
        params = space.params(position)
        names = np.array(space.free, dtype=object)
        notes = [
            f"{name} is on its bound, {params[name]:.4g}, so it has no standard error, and the "
            "others' take it as known."
            for name in names[self.on_bound]
        ]
        if self.unidentified.any():
            notes.append(
                f"Not identified: {', '.join(names[self.unidentified])}. Very different values fit "
                "about as well, though theta itself may be well known. Hold one with fixed=."
            )
        return notes


def _information(criterion: PairCriterion, links: Array, jacobian: Array) -> Array:
    """The information from each pair's observed curvature, or its expected one if that fails."""
    # A pair's slope depends on its own link alone, so one difference serves them all. It leads
    # towards 0, and is smaller near 0 and 1, where a link's range may end.
    room = np.maximum(np.minimum(np.abs(links), np.abs(1 - links)), 1e-4)
    step = -1e-6 * np.copysign(room, links)
    at_links = criterion(links)
    observed = (jacobian.T * (at_links.slopes - criterion(links + step).slopes) / step) @ jacobian
    if np.linalg.eigvalsh(observed)[0] > 0:
        return observed
    return (jacobian.T * at_links.information) @ jacobian
