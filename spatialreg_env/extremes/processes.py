"""Max-stable models: their parameters, and the link that those give each pair of places."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.covariance.correlation import bessel_form
from spatialreg_env.errors import OptionError, choose, number, some, suggestion
from spatialreg_env.extremes.densities import HuslerReiss, Schlather

MODELS = ("smith", "schlather", "geometric", "brown_resnick")
# Metres within which one east and one north serve all stations, to about 1 % of a distance.
WIDEST_PLANE = 2e6
# The smoothness that a fit searches.
_SMOOTH = {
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


def _plain(name: object) -> str:
    text = str(name).lower().replace("é", "e").replace("-", "_").replace("–", "_").replace(" ", "_")
    return _ALIASES.get(text, text)


def _bessel(t: Array, order: float) -> Array:
    return special.hyp0f1(order + 1, -t * t / 4)


def correlation(name: str, t: Array, smooth: float) -> tuple[Array, Array, Array]:
    """At t = distance ÷ range: the correlation, and its derivatives in log t and in smoothness."""
    t = np.maximum(t, 1e-12)
    if name == "power_exponential":
        value = np.exp(-(power := t**smooth))
        return value, -smooth * power * value, -power * np.log(t) * value
    if name == "cauchy":
        value = np.exp(-smooth * (log := np.log1p(t * t)))
        return value, -2 * smooth * t * t / (1 + t * t) * value, -log * value
    form = _bessel if name == "bessel" else bessel_form
    if name == "bessel":
        slope = -t * t / (2 * smooth + 2) * _bessel(t, smooth + 1)
    else:
        slope = 2 * smooth * (bessel_form(t, smooth) - bessel_form(t, smooth + 1))
    # A Bessel function has no closed derivative in its order; this difference is good to 1e-10.
    step = 1e-5 * max(smooth, 0.01)
    return form(t, smooth), slope, (form(t, smooth + step) - form(t, smooth - step)) / (2 * step)


@dataclass(frozen=True)
class Process:
    """A model with the names of its parameters."""

    model: str
    correlation: str | None
    names: tuple[str, ...]

    @classmethod
    def of(cls, model: str, correlation: str | None, isotropic: bool, nugget: bool) -> "Process":
        """Check the arguments. `nugget` concerns the two models that have none of their own."""
        model = choose("model", _plain(model), MODELS)
        if model in ("schlather", "geometric"):
            name = choose("correlation", _plain(correlation or "power_exponential"), _SMOOTH)
            return cls(
                model, name, ("sigma2",) * (model == "geometric") + ("nugget", "range", "smooth")
            )
        if correlation is not None:
            raise OptionError(
                f"The {model} model has no correlation function. Leave correlation= out."
            )
        names = (
            ("range", "smooth")
            if model != "smith"
            else ("cov",)
            if isotropic
            else ("cov11", "cov12", "cov22")
        )
        return cls(model, None, ("nugget",) * nugget + names)

    def __str__(self) -> str:
        titles = {
            "smith": "Smith",
            "schlather": "Schlather",
            "geometric": "Geometric Gaussian",
            "brown_resnick": "Brown–Resnick",
        }
        return titles[self.model] + f", {str(self.correlation).replace('_', ' ')}" * bool(
            self.correlation
        )

    @property
    def family(self) -> Any:
        """That of its pairs."""
        return Schlather if self.model == "schlather" else HuslerReiss

    def bounds(self, name: str, length: float, dimensions: int) -> tuple[float, float]:
        """What a fit searches, for stations about `length` apart."""
        if name == "smooth":
            low, high = _SMOOTH[self.correlation or "power_exponential"]
            return (0.5 if self.correlation == "bessel" and dimensions > 2 else low), high
        wide = (1e-6 * length**2, 1e6 * length**2)
        found = {
            "nugget": (0.0, 0.999 if self.correlation else 20.0),
            "sigma2": (1e-4, 1e3),
            "cov12": (-wide[1], wide[1]),
        }
        return (found | {"range": (1e-4 * length, 1e4 * length)}).get(name, wide)

    def checked(self, argument: str, given: Any) -> dict[str, float]:
        """Parameters by name, each within the model's own range."""
        if not isinstance(given, Mapping):
            raise OptionError(f"{argument}= takes parameters by name, as in {{'smooth': 1}}.")
        found = {}
        for name, value in given.items():
            if name not in self.names:
                raise OptionError(
                    f"The model has no parameter {name!r}.{suggestion(str(name), self.names)} It "
                    f"has: {some(self.names)}."
                )
            own = found[name] = number(
                f"{argument}[{name!r}]",
                value,
                above=-np.inf
                if name in ("nugget", "cov12")
                else -1e-300 * (name == "smooth" and self.correlation == "bessel"),
            )
            most = 2 if self.correlation in (None, "power_exponential") else 50
            if (name == "smooth" and own > most) or (
                name == "nugget" and not 0 <= own < (1 if self.correlation else np.inf)
            ):
                limit = (
                    f"at most {most}"
                    if name == "smooth"
                    else "0 or more" + ", and below 1" * bool(self.correlation)
                )
                raise OptionError(f"{name}={own:g} gives no valid model. It must be {limit}.")
        if {"cov11", "cov12", "cov22"} <= set(found) and not self.is_valid(found):
            raise OptionError("cov12² must be below cov11 × cov22.")
        return found

    @staticmethod
    def is_valid(params: Mapping[str, float]) -> bool:
        """Whether Smith's matrix is positive definite."""
        return (
            "cov12" not in params
            or params["cov12"] ** 2 < (1 - 1e-8) * params["cov11"] * params["cov22"]
        )

    def links(self, params: Mapping[str, float], lags: Array) -> tuple[Array, dict[str, Array]]:
        """For each lag between two stations: the link, and its derivative in each parameter."""
        distance, nugget = np.linalg.norm(lags, axis=-1), params.get("nugget", 0.0)
        if self.correlation is not None:
            value, by_log, by_smooth = correlation(
                self.correlation, distance / params["range"], params["smooth"]
            )
            rho = (1 - nugget) * value
            slopes = {
                "nugget": -value,
                "range": (nugget - 1) * by_log / params["range"],
                "smooth": (1 - nugget) * by_smooth,
            }
            if self.model == "schlather":
                return np.clip(rho, *Schlather.bounds), slopes
            square = 2 * params["sigma2"] * (1 - rho)
            slopes = {name: -2 * params["sigma2"] * own for name, own in slopes.items()} | {
                "sigma2": 2 * (1 - rho)
            }
        else:
            square, slopes = self._variogram(params, lags, distance)
            square, slopes["nugget"] = square + 2 * nugget, np.full_like(square, 2)
        root = np.sqrt(np.maximum(square, 0))
        a = np.clip(root, *HuslerReiss.bounds)
        return a, {name: own * (a == root) / (2 * a) for name, own in slopes.items()}

    def _variogram(
        self, params: Mapping[str, float], lags: Array, distance: Array
    ) -> tuple[Array, dict[str, Array]]:
        if self.model == "brown_resnick":
            t = np.maximum(distance / params["range"], 1e-300)
            square = 2 * t ** params["smooth"] * (distance > 0)
            return square, {
                "range": -params["smooth"] * square / params["range"],
                "smooth": square * np.log(t),
            }
        if "cov" in params:
            return distance**2 / params["cov"], {"cov": -((distance / params["cov"]) ** 2)}
        pull = lags @ np.linalg.inv(
            [[params["cov11"], params["cov12"]], [params["cov12"], params["cov22"]]]
        )
        east, north = np.moveaxis(pull, -1, 0)
        return (pull * lags).sum(axis=-1), {
            "cov11": -east * east,
            "cov12": -2 * east * north,
            "cov22": -north * north,
        }
