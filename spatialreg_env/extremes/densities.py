"""The two families of max-stable pairs, on the unit Fréchet scale.

Each depends on one number per pair of stations, its `link`: a for Hüsler–Reiss, ρ for Schlather.
"""

from typing import Any

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.extremes.mills import upper_mills

_LOG_ROOT_TAU = np.log(2 * np.pi) / 2


class HuslerReiss:
    """V = Φ(w)/z₁ + Φ(a − w)/z₂, with w = a/2 + log(z₂/z₁)/a."""

    bounds = (1e-6, 30.0)

    @staticmethod
    def prepare(first: Array, second: Array) -> tuple[Array, ...]:
        """What does not change with the link, from the logs of z. The smaller comes first."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        return high - low, np.exp(-low), -2 * low - high - _LOG_ROOT_TAU

    @staticmethod
    def terms(prepared: tuple[Array, ...], a: Array) -> tuple[Array, Array]:
        """The log density, and its derivative in the link."""
        (gap, inverse, constant), share = prepared, 1 / a
        w = gap * share + a / 2
        v, half_square = a - w, w * w / 2
        # Φ(v) enters through Mills' ratio, so nothing underflows however far apart the two are.
        mills, density = upper_mills(np.abs(v)), np.exp(-half_square - _LOG_ROOT_TAU)
        mills = np.where(v > 0, np.exp(np.maximum(v, 0) ** 2 / 2 + _LOG_ROOT_TAU) - mills, mills)
        below = 1 - density * upper_mills(w)
        below *= inverse
        density *= inverse
        core = below * mills + share
        mills *= density
        slope = (v * mills + w * below - (w * v + 1) * share) * share / core - density
        return constant - below - mills - half_square + np.log(core), slope

    @staticmethod
    def theta(a: Array) -> tuple[Array, Array]:
        """The extremal coefficient, and its derivative."""
        return 2 * special.ndtr(a / 2), np.exp(-a * a / 8 - _LOG_ROOT_TAU)

    @staticmethod
    def spectral(links: Array) -> Any:
        """Draws the process's shape as seen from a site, where it is 1 (Dombry et al. 2016)."""
        variogram = links**2
        root = _root((variogram[0] + variogram[0][:, None] - variogram) / 2)

        def draw(site: int, size: int, random: np.random.Generator) -> Array:
            field = random.standard_normal((size, len(root))) @ root
            return np.exp(field - field[:, [site]] - variogram[site] / 2)

        return draw


class Schlather:
    """V = (z₁ + z₂ + c) / 2z₁z₂, with c² = z₁² + z₂² − 2ρz₁z₂."""

    bounds = (-1 + 1e-12, 1 - 1e-12)

    @staticmethod
    def prepare(first: Array, second: Array) -> tuple[Array, ...]:
        """What does not change with the link, from the logs of z."""
        return np.exp(first), np.exp(second), np.exp(first + second)

    @staticmethod
    def terms(prepared: tuple[Array, ...], rho: Array) -> tuple[Array, Array]:
        """The log density, and its derivative in the link."""
        first, second, product = prepared
        c = np.sqrt((first - second) ** 2 + 2 * (1 - rho) * product)
        one, other, cube = second - rho * first, first - rho * second, 2 * c * c * c
        by_first, by_second = (
            (1 + one / c) / (2 * first * first),
            (1 + other / c) / (2 * second * second),
        )
        core = by_first * by_second + (1 - rho * rho) / cube
        change = (
            3 * (1 - rho * rho) * product / (c * c) - 2 * rho - other * by_second - one * by_first
        ) / cube
        return np.log(core) - (first + second + c) / (2 * product), change / core + 0.5 / c

    @staticmethod
    def theta(rho: Array) -> tuple[Array, Array]:
        """The extremal coefficient, and its derivative."""
        root = np.sqrt((1 - rho) / 2)
        return 1 + root, -0.25 / np.maximum(root, 1e-12)

    @staticmethod
    def spectral(links: Array) -> Any:
        """Draws the process's shape as seen from a site: the positive part of a t field."""
        root = _root(links)

        def draw(site: int, size: int, random: np.random.Generator) -> Array:
            field = random.standard_normal((size, len(root))) @ root
            apart = (field - field[:, [site]] * links[site]) / np.sqrt(
                random.chisquare(2, (size, 1))
            )
            return np.maximum(links[site] + apart, 0)

        return draw


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))).T
