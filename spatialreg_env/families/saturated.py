"""The likelihood of a perfect fit, through which a model's likelihood depends on the scale φ."""

import numpy as np


class Saturated:
    """The log-likelihood of a perfect fit, as a function of the scale φ.

    This base is `constant` − n/2·log φ, which holds for Gaussian and inverse Gaussian responses.
    """

    def __init__(self, constant: float, rows: int = 0) -> None:
        self.constant = constant
        self.rows = rows

    def __call__(self, scale: float) -> float:
        return self.constant - self.rows / 2 * np.log(scale)

    def best_scale(self, deviance: float, free: float) -> float:
        """The φ that minimises deviance / 2φ − self(φ) − `free`/2·log φ."""
        return deviance / (self.rows - free)


class UnitScale(Saturated):
    """The likelihood of counts and proportions, whose scale is 1 by definition."""

    def best_scale(self, deviance: float, free: float) -> float:
        return 1.0
