"""The continuous families as SciPy defines them, to check ours against."""

import numpy as np
from scipy import stats


def scipy_family(family, mean, dispersion):
    if family == "gaussian":
        return stats.norm(mean, np.sqrt(dispersion))
    if family == "gamma":
        return stats.gamma(1 / dispersion, scale=mean * dispersion)
    return stats.invgauss(mean * dispersion, scale=1 / dispersion)


class TweedieLaw:
    """A Poisson number of Gamma amounts, summed term by term over the first `terms` numbers."""

    def __init__(self, power, mean, dispersion, terms=120):
        mean, dispersion = np.broadcast_arrays(mean, dispersion)
        number = np.arange(1, terms).reshape(-1, *[1] * mean.ndim)
        self.expected = mean ** (2 - power) / (dispersion * (2 - power))
        self.chances = stats.poisson.pmf(number, self.expected)
        self.shape = number * (2 - power) / (power - 1)
        self.scale = dispersion * (power - 1) * mean ** (power - 1)

    def _sum(self, function, y):
        return (self.chances * function(y, self.shape, scale=self.scale)).sum(axis=0)

    def logpdf(self, y):
        density = self._sum(stats.gamma.pdf, np.where(y > 0, y, 1))
        return np.where(y > 0, np.log(np.where(y > 0, density, 1)), -self.expected)

    def cdf(self, y):
        return np.exp(-self.expected) + self._sum(stats.gamma.cdf, y)

    def sf(self, y):
        return self._sum(stats.gamma.sf, y)
