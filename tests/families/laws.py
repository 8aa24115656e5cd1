"""The continuous families as SciPy defines them, to check ours against."""

import numpy as np
from scipy import stats


def scipy_family(family, mean, dispersion):
    if family == "gaussian":
        return stats.norm(mean, np.sqrt(dispersion))
    if family == "gamma":
        return stats.gamma(1 / dispersion, scale=mean * dispersion)
    return stats.invgauss(mean * dispersion, scale=1 / dispersion)
