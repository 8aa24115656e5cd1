"""Direct, indirect and total impacts (LeSage and Pace 2009), with errors by the delta method.

A column with the coefficient β, whose lag has θ, acts on the response through
(I − ρW)⁻¹(βI + θW). The direct impact is the mean of that matrix's diagonal, and the total impact
is the mean of its row sums.
"""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.lattice.information import ImpactMultipliers
from spatialreg_env.lattice.trend import Trend

_FROM_DIRECT_AND_TOTAL = {"direct": [1, 0], "indirect": [-1, 1], "total": [0, 1]}


def impacts_table(
    trend: Trend, coefficients: Array, covariance: Array, multipliers: ImpactMultipliers
) -> pd.DataFrame:
    """A row for each of the formula's columns. `covariance` covers the coefficients and then ρ."""
    own, of_rho = np.arange(trend.own_size), len(coefficients)

    def on_coefficients(of_beta: float, of_theta: float) -> Array:
        """For each column, the row that takes these multiples of its β and of its θ."""
        rows = np.zeros((len(own), of_rho))
        rows[own, own] = of_beta
        rows[trend.lagged, np.arange(len(own), of_rho)] = of_theta
        return rows

    estimates, errors = {}, {}
    for name, combination in _FROM_DIRECT_AND_TOTAL.items():
        coefficient_slopes = on_coefficients(*multipliers.values @ combination)
        rho_slopes = on_coefficients(*multipliers.slopes @ combination) @ coefficients
        slopes = np.column_stack([coefficient_slopes, rho_slopes])
        variances = ((slopes @ covariance[: of_rho + 1, : of_rho + 1]) * slopes).sum(axis=1)
        estimates[name] = coefficient_slopes @ coefficients
        errors[f"{name}_se"] = np.sqrt(variances)
    table = pd.DataFrame(estimates | errors, index=trend.names[: len(own)])
    return table.drop(index="Intercept", errors="ignore")
