"""Sandwich errors of a max-stable fit, and the parameters that have none."""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.extremes.objectives import Objective, block_scores
from spatialreg_env.extremes.search import Search


@dataclass(frozen=True)
class Uncertainty:
    """`covariance` is of the search's position, and is 0 for a parameter on its bound. `penalty`
    is TIC's effective number of parameters.
    """

    covariance: Array
    penalty: float
    df: int
    on_bound: Array
    unidentified: Array

    @classmethod
    def at(cls, search: Search, objective: Objective, position: Array) -> "Uncertainty":
        """Blocks are independent, and pairs within one are not (Varin and Vidoni 2005)."""
        links, jacobian = search.links(position)
        on_bound = (position <= search.low + 1e-6) | (position >= search.high - 1e-6)
        inner = np.ix_(~on_bound, ~on_bound)
        covariance, jacobian = np.zeros((len(position),) * 2), jacobian[:, ~on_bound]
        if on_bound.all():
            return cls(covariance, 0.0, 1, on_bound, ~on_bound)
        # A pair's slope depends on its own link alone, so one difference serves them all.
        step = (
            -1e-6
            * np.sign(links + 1e-300)
            * np.maximum(np.minimum(np.abs(links), np.abs(1 - links)), 1e-4)
        )
        (_, slopes, expected), moved = objective(links), objective(links + step)[1]
        information = (jacobian.T * (slopes - moved) / step) @ jacobian
        if np.linalg.eigvalsh(information)[0] <= 0:
            information = (jacobian.T * expected) @ jacobian
        values, vectors = np.linalg.eigh(information)
        flat = values < 1e-9 * values[-1] + 1e-12
        inverse = (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T
        maxima, (direct, by_value) = objective.maxima, block_scores(objective, links, jacobian)
        df = max(len(direct) - len(values) - 3 * (maxima.margins != "frechet"), 2)
        scores, bias = direct + maxima.influence(by_value), maxima.bias(by_value)
        scores -= scores.mean(axis=0)
        covariance[inner] = (
            inverse @ (scores.T @ scores * len(scores) / df + np.outer(bias, bias)) @ inverse
        )
        unidentified = np.zeros(len(position), dtype=bool)
        # Not even the order of magnitude is known, or for a nugget its side of ½.
        vague = (
            np.sqrt(covariance[inner].diagonal())
            > np.array(
                [np.inf if "cov12" in n else 0.5 if n == "nugget" else 1.5 for n in search.free]
            )[~on_bound]
        )
        unidentified[~on_bound] = vague | (np.abs(vectors[:, flat]) > 0.05).any(axis=1)
        return cls(
            covariance, float((inverse * (direct.T @ direct)).sum()), df, on_bound, unidentified
        )

    def notes(self, search: Search, position: Array) -> list[str]:
        """In words."""
        params, names = search.params(position), np.array(search.free, dtype=object)
        notes = [
            f"{name} is on its bound, {params[name]:.4g}, so it has no standard error, and the "
            "others' take it as known."
            for name in names[self.on_bound]
        ]
        if self.unidentified.any():
            notes.append(
                f"Not identified: {', '.join(names[self.unidentified])}. Very different values fit "
                "about as well, though θ itself may be well known. Hold one with fixed=."
            )
        return notes
