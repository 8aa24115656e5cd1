"""Max-stable models: their parameters, and the link that those give each pair of places.

Davison, Padoan and Ribatet (2012) review all four.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import bessel_form
from spatialreg_env.errors import OptionError, choose, number, some, suggestion
from spatialreg_env.extremes.densities import HuslerReiss, PairFamily, Schlather

_TITLES = {
    "smith": "Smith",
    "schlather": "Schlather",
    "geometric": "Geometric Gaussian",
    "brown_resnick": "Brown–Resnick",
}
# Metres within which one east and one north serve all stations, to about 1 % of a distance.
WIDEST_PLANE = 2e6
# The smoothness that a fit searches.
_SMOOTHNESS_RANGES = {
    "matern": (0.02, 20.0),
    "power_exponential": (0.02, 2.0),
    "cauchy": (0.01, 50.0),
    "bessel": (0.01, 30.0),
}
_ALIASES = {
    "powered_exponential": "power_exponential",
    "powexp": "power_exponential",
    "whitmat": "matern",
    "whittle_matern": "matern",
    "geometric_gaussian": "geometric",
}


def _standard_name(name: object) -> str:
    text = str(name).lower().replace("é", "e").replace("-", "_").replace("–", "_").replace(" ", "_")
    return _ALIASES.get(text, text)


def _bessel(t: Array, order: float) -> Array:
    return special.hyp0f1(order + 1, -t * t / 4)


def correlation(name: str, t: Array, smooth: float) -> tuple[Array, Array, Array]:
    """At t = distance ÷ range: the correlation, and its derivatives in log t and in smoothness."""
    t = np.maximum(t, 1e-12)
    if name == "power_exponential":
        power = t**smooth
        value = np.exp(-power)
        return value, -smooth * power * value, -power * np.log(t) * value
    if name == "cauchy":
        log_base = np.log1p(t * t)
        value = np.exp(-smooth * log_base)
        return value, -2 * smooth * t * t / (1 + t * t) * value, -log_base * value
    form = _bessel if name == "bessel" else bessel_form
    value = form(t, smooth)
    if name == "bessel":
        slope = -t * t / (2 * smooth + 2) * form(t, smooth + 1)
    else:
        slope = 2 * smooth * (value - form(t, smooth + 1))
    # A Bessel function has no closed derivative in its order; this difference is good to 1e-10.
    step = 1e-5 * max(smooth, 0.01)
    return value, slope, (form(t, smooth + step) - form(t, smooth - step)) / (2 * step)


@dataclass(frozen=True)
class MaxStableProcess:
    """A model, its correlation function if it has one, and the names of its parameters."""

    model: str
    correlation: str | None
    names: tuple[str, ...]

    @classmethod
    def of(cls, model: str, correlation: str | None, *, isotropic: bool, nugget: bool) -> Self:
        """Check the arguments. `nugget` concerns the two models that do not always have one."""
        model = choose("model", _standard_name(model), _TITLES)
        names: tuple[str, ...]
        if model in ("schlather", "geometric"):
            correlation = _standard_name(correlation or "power_exponential")
            choose("correlation", correlation, _SMOOTHNESS_RANGES)
            names = ("nugget", "range", "smooth")
            return cls(model, correlation, ("sigma2", *names) if model == "geometric" else names)
        if correlation is not None:
            raise OptionError(
                f"The {model} model has no correlation function. Leave correlation= out."
            )
        if model == "brown_resnick":
            names = ("range", "smooth")
        else:
            names = ("cov",) if isotropic else ("cov11", "cov12", "cov22")
        return cls(model, correlation=None, names=("nugget", *names) if nugget else names)

    def __str__(self) -> str:
        title = _TITLES[self.model]
        return (
            title if self.correlation is None else f"{title}, {self.correlation.replace('_', ' ')}"
        )

    @property
    def family(self) -> PairFamily:
        """The distribution of its pairs."""
        return Schlather if self.model == "schlather" else HuslerReiss

    @property
    def is_anisotropic(self) -> bool:
        """Whether dependence differs by direction."""
        return "cov12" in self.names

    def bounds(self, name: str, length: float, dimensions: int) -> tuple[float, float]:
        """The values of a parameter that a fit searches, for stations about `length` apart."""
        if name == "smooth":
            low, high = _SMOOTHNESS_RANGES[self.correlation or "power_exponential"]
            # In three dimensions a Bessel function of lower order is no correlation.
            return (0.5 if self.correlation == "bessel" and dimensions > 2 else low), high
        if name == "nugget":
            return 0.0, 0.999 if self.correlation else 20.0
        if name == "sigma2":
            return 1e-4, 1e3
        if name == "range":
            return 1e-4 * length, 1e4 * length
        if name == "cov12":
            return -1e6 * length**2, 1e6 * length**2
        return 1e-6 * length**2, 1e6 * length**2

    def checked(self, argument: str, given: object) -> dict[str, float]:
        """The parameters that a user gave as `argument`, each within the model's range."""
        if not isinstance(given, Mapping):
            raise OptionError(f"{argument}= takes parameters by name, as in {{'smooth': 1}}.")
        params = {name: self._checked_value(argument, name, value) for name, value in given.items()}
        if {"cov11", "cov12", "cov22"} <= set(params) and not self.is_valid(params):
            raise OptionError("cov12² must be below cov11 × cov22.")
        return params

    def _checked_value(self, argument: str, name: str, given: object) -> float:
        if name not in self.names:
            raise OptionError(
                f"The model has no parameter {name!r}.{suggestion(str(name), self.names)} It "
                f"has: {some(self.names)}."
            )
        if name in ("nugget", "cov12"):
            above = -np.inf
        elif name == "smooth" and self.correlation == "bessel":
            above = -1e-300  # Its order may be 0.
        else:
            above = 0.0
        value = number(f"{argument}[{name!r}]", given, above=above)
        smoothest = 2 if self.correlation in (None, "power_exponential") else 50
        if name == "smooth" and value > smoothest:
            allowed = f"at most {smoothest}"
        elif name == "nugget" and self.correlation and not 0 <= value < 1:
            allowed = "0 or more, and below 1"
        elif name == "nugget" and value < 0:
            allowed = "0 or more"
        else:
            return value
        raise OptionError(f"{name}={value:g} gives no valid model. It must be {allowed}.")

    def is_valid(self, params: Mapping[str, float]) -> bool:
        """Whether Smith's matrix, if the model has one, is positive definite."""
        if not self.is_anisotropic:
            return True
        return params["cov12"] ** 2 < (1 - 1e-8) * params["cov11"] * params["cov22"]

    def links(self, params: Mapping[str, float], lags: Array) -> tuple[Array, dict[str, Array]]:
        """For each lag between two stations: the link, and its derivative in each parameter."""
        if self.model == "schlather":
            rho, slopes = self._correlations(params, lags)
            return np.clip(rho, *Schlather.bounds), slopes
        variogram, slopes = self._variogram(params, lags)
        unclipped = np.sqrt(np.maximum(variogram, 0))
        a = np.clip(unclipped, *HuslerReiss.bounds)
        root_slope = np.where(a == unclipped, 1 / (2 * a), 0)
        return a, {name: slope * root_slope for name, slope in slopes.items()}

    def _correlations(
        self, params: Mapping[str, float], lags: Array
    ) -> tuple[Array, dict[str, Array]]:
        """The correlation ρ of the underlying Gaussian field, and its derivatives."""
        assert self.correlation is not None
        t = np.linalg.norm(lags, axis=-1) / params["range"]
        value, by_log_t, by_smooth = correlation(self.correlation, t, params["smooth"])
        sill = 1 - params["nugget"]
        slopes = {
            "nugget": -value,
            "range": -sill * by_log_t / params["range"],
            "smooth": sill * by_smooth,
        }
        return sill * value, slopes

    def _variogram(
        self, params: Mapping[str, float], lags: Array
    ) -> tuple[Array, dict[str, Array]]:
        """a², the variance of the underlying field's increments, and its derivatives."""
        if self.model == "geometric":
            rho, rho_slopes = self._correlations(params, lags)
            slopes = {name: -2 * params["sigma2"] * slope for name, slope in rho_slopes.items()}
            return 2 * params["sigma2"] * (1 - rho), slopes | {"sigma2": 2 * (1 - rho)}
        distance = np.linalg.norm(lags, axis=-1)
        if self.model == "brown_resnick":
            t = np.maximum(distance / params["range"], 1e-300)
            variogram = np.where(distance > 0, 2 * t ** params["smooth"], 0)
            slopes = {
                "range": -params["smooth"] * variogram / params["range"],
                "smooth": variogram * np.log(t),
            }
        elif self.is_anisotropic:
            covariance = [[params["cov11"], params["cov12"]], [params["cov12"], params["cov22"]]]
            scaled_lags = lags @ np.linalg.inv(covariance)
            variogram = (scaled_lags * lags).sum(axis=-1)
            east, north = np.moveaxis(scaled_lags, -1, 0)
            slopes = {"cov11": -east * east, "cov12": -2 * east * north, "cov22": -north * north}
        else:
            variogram = distance**2 / params["cov"]
            slopes = {"cov": -variogram / params["cov"]}
        slopes["nugget"] = np.full_like(variogram, 2)
        return variogram + 2 * params.get("nugget", 0.0), slopes
