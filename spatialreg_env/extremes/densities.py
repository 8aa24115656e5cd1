"""The two families of max-stable pairs, on the unit Fréchet scale.

Each depends on one number per pair of stations, its `link`: a for Hüsler–Reiss, ρ for Schlather.
A pair's distribution function is exp(−V), and its density is given by Padoan, Ribatet and Sisson
(2010).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.extremes.mills import upper_mills

_ROOT_2PI = np.sqrt(2 * np.pi)
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2

# Given a site and a number of draws, the shapes of storms that are 1 at that site: draws × sites.
StormSampler: TypeAlias = Callable[[int, int, np.random.Generator], Array]


class HuslerReiss:
    """V = Φ(w)/z₁ + Φ(a − w)/z₂, with w = a/2 + log(z₂/z₁)/a (Hüsler and Reiss 1989)."""

    bounds = (1e-6, 30.0)

    @staticmethod
    def prepare(first: Array, second: Array) -> tuple[Array, ...]:
        """What does not change with the link, from the logs of z. The smaller comes first."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        return high - low, np.exp(-low), -2 * low - high - _LOG_ROOT_2PI

    @staticmethod
    def terms(prepared: tuple[Array, ...], a: Array) -> tuple[Array, Array]:
        """The log density, and its derivative in the link."""
        # With v = a − w, and z₁ the smaller, the density is exp(−V)·φ(w)/(z₁²z₂) times the
        # bracket Φ(w)/z₁ · Φ(v)/φ(v) + 1/a. The arrays are large, so some are updated in place.
        log_ratio, inverse_z1, constant = prepared
        inverse_a = 1 / a
        w = log_ratio * inverse_a
        w += a / 2
        v = a - w
        # Φ(v) enters through Mills' ratio, so nothing underflows however far apart the two are.
        # Above 0 it is 1 less the upper tail, and 1/φ(v) is added only there.
        mills = np.copysign(upper_mills(np.abs(v)), -v)
        above = np.maximum(v, 0)
        above *= above
        above *= 0.5
        np.exp(above, out=above)
        above *= ~np.signbit(v)
        above *= _ROOT_2PI
        mills += above
        log_density = w * w
        log_density *= -0.5
        # V is the sum of the two terms, and its derivative in a is φ(w)/z₁.
        exponent_slope = np.exp(log_density)
        exponent_slope *= inverse_z1
        exponent_slope *= 1 / _ROOT_2PI
        first_term = upper_mills(w)
        first_term *= exponent_slope
        np.subtract(inverse_z1, first_term, out=first_term)
        bracket = first_term * mills
        bracket += inverse_a
        second_term = np.multiply(mills, exponent_slope, out=mills)
        log_density += constant
        log_density -= first_term
        log_density -= second_term
        # The slope is (v·second + w·first − (w·v + 1)/a) / (a·bracket) − φ(w)/z₁.
        slope = np.multiply(second_term, v, out=second_term)
        v *= inverse_a
        first_term -= v
        first_term *= w
        slope += first_term
        slope -= inverse_a
        slope *= inverse_a
        slope /= bracket
        slope -= exponent_slope
        log_density += np.log(bracket, out=bracket)
        return log_density, slope

    @staticmethod
    def theta(a: Array) -> tuple[Array, Array]:
        """The extremal coefficient, and its derivative."""
        return 2 * special.ndtr(a / 2), np.exp(-a * a / 8 - _LOG_ROOT_2PI)

    @staticmethod
    def storm_sampler(links: Array) -> StormSampler:
        """Storms are log-normal fields (Dombry et al. 2016). `links` is sites × sites."""
        variogram = links**2
        root = _root((variogram[0] + variogram[0][:, None] - variogram) / 2)

        def draw(site: int, size: int, random: np.random.Generator) -> Array:
            field = random.standard_normal((size, len(root))) @ root
            return np.exp(field - field[:, [site]] - variogram[site] / 2)

        return draw


class Schlather:
    """V = (z₁ + z₂ + c) / 2z₁z₂, with c² = z₁² + z₂² − 2ρz₁z₂ (Schlather 2002)."""

    bounds = (-1 + 1e-12, 1 - 1e-12)

    @staticmethod
    def prepare(first: Array, second: Array) -> tuple[Array, ...]:
        """What does not change with the link, from the logs of z."""
        return np.exp(first), np.exp(second), np.exp(first + second)

    @staticmethod
    def terms(prepared: tuple[Array, ...], rho: Array) -> tuple[Array, Array]:
        """The log density, and its derivative in the link."""
        # The density is exp(−V) times the bracket V₁V₂ − V₁₂, of V's partial derivatives.
        z1, z2, product = prepared
        c = np.sqrt((z1 - z2) ** 2 + 2 * (1 - rho) * product)
        twice_cube = 2 * c * c * c
        z1_residual, z2_residual = z1 - rho * z2, z2 - rho * z1
        minus_v1 = (1 + z2_residual / c) / (2 * z1 * z1)
        minus_v2 = (1 + z1_residual / c) / (2 * z2 * z2)
        bracket = minus_v1 * minus_v2 + (1 - rho * rho) / twice_cube
        bracket_slope = (
            3 * (1 - rho * rho) * product / (c * c)
            - 2 * rho
            - z1_residual * minus_v2
            - z2_residual * minus_v1
        ) / twice_cube
        return np.log(bracket) - (z1 + z2 + c) / (2 * product), bracket_slope / bracket + 0.5 / c

    @staticmethod
    def theta(rho: Array) -> tuple[Array, Array]:
        """The extremal coefficient, and its derivative."""
        root = np.sqrt((1 - rho) / 2)
        return 1 + root, -0.25 / np.maximum(root, 1e-12)

    @staticmethod
    def storm_sampler(links: Array) -> StormSampler:
        """Storms are the positive parts of t fields (Dombry et al. 2016)."""
        root = _root(links)

        def draw(site: int, size: int, random: np.random.Generator) -> Array:
            field = random.standard_normal((size, len(root))) @ root
            conditioned = field - field[:, [site]] * links[site]
            return np.maximum(
                links[site] + conditioned / np.sqrt(random.chisquare(2, (size, 1))), 0
            )

        return draw


PairFamily: TypeAlias = type[HuslerReiss] | type[Schlather]


def _root(covariance: Array) -> Array:
    """R with RᵀR equal to the covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))).T
