"""What Bayesian kriging has learnt, in words."""

import textwrap
from collections.abc import Iterator

import numpy as np
from scipy import special

from spatialreg_env._common import WIDTH, Array, notes_section, paragraphs
from spatialreg_env.data.non_detects import censored_kinds
from spatialreg_env.errors import count
from spatialreg_env.geostat.bayes.model import BayesKrigingModel
from spatialreg_env.geostat.bayes.warps import IS_PLAIN_LOG, Warp
from spatialreg_env.gp.correlation_prior import NOISE_SHARES, Correlation
from spatialreg_env.space.depths import depth_span

_DIRECTIONS = {
    0: "north to south",
    45: "north-east to south-west",
    90: "east to west",
    135: "north-west to south-east",
}
_FADED = 0.05
_AS_EXPECTED = "as expected"
# The median and the ends of an 80 % interval.
_LEVELS = (0.5, 0.1, 0.9)


def summary(model: BayesKrigingModel) -> str:
    """A paragraph each on the range, the direction, the noise, the shape and the covariates."""
    response = model.sample.response
    samples = count(len(response.measured), "sample")
    if response.sides is not None:
        samples += f", of which {np.count_nonzero(response.sides):,} are "
        samples += censored_kinds(response.sides)
    findings = [
        _range(model),
        _depth(model),
        _direction(model),
        _noise(model),
        _shape(model),
        _covariates(model),
    ]
    return paragraphs(
        f"Bayesian kriging: {model.spec.formula.text}\n{samples}",
        "\n".join(textwrap.fill(text, WIDTH, subsequent_indent="  ") for text in findings if text),
        notes_section([*model.sample.notes, *model.design.notes, *model.notes, *_notes(model)]),
    )


def _plausible_correlations(model: BayesKrigingModel) -> list[Correlation]:
    posterior = model.posterior
    return [posterior.correlations[position] for position in posterior.describing.correlation]


def _practical_range(correlation: Correlation) -> float:
    """The distance at which the correlation has faded, along its longest direction."""
    longest = max(model.practical_range for model in correlation.models)
    distances = longest * np.geomspace(1e-3, 1, 200)
    semivariances = sum(model(distances) for model in correlation.models)
    return float(np.interp(1 - _FADED, semivariances, distances))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"


def _range(model: BayesKrigingModel) -> str:
    ranges = [_practical_range(correlation) for correlation in _plausible_correlations(model)]
    typical, low, high = map(_rounded, np.quantile(ranges, _LEVELS))
    unit = model.sites.distance_unit or "units of the coordinates"
    return f"Range: samples are alike up to about {typical} {unit} apart{_probably(low, high)}."


def _depth(model: BayesKrigingModel) -> str:
    if model.sites.depths is None:
        return ""
    correlations = _plausible_correlations(model)
    # The vertical correlation is exponential, and so has faded at three times its range.
    ranges = [3 * correlation.models[-1].vertical_range for correlation in correlations]
    typical, low, high = np.quantile(ranges, _LEVELS)
    reach = "over the whole of its length"
    if typical < depth_span(model.samples.places):
        unit = model.sites.distance_unit or "units of the coordinates"
        reach = f"up to about {_rounded(typical)} {unit} apart"
        reach += _probably(_rounded(low), _rounded(high))
    trend = "The formula's trend" if model.depth_trend is None else "A trend in depth"
    return f"Depth: the samples of a core are alike {reach}. {trend} gives the usual profile."


def _probably(low: str, high: str, unit: str = "") -> str:
    """Many samples single out one of the values that were tried, which is no interval."""
    return "" if low == high else f" (probably {low} to {high}{unit})"


def _direction(model: BayesKrigingModel) -> str:
    if not model.sites.is_flat:
        return "Direction: none was looked for, since the survey is too wide for a flat map."
    models = [correlation.models[0] for correlation in _plausible_correlations(model)]
    angles = np.array([variogram.angle for variogram in models if variogram.ratio < 1])
    shares = {angle: (angles == angle).sum() / len(models) for angle in _DIRECTIONS}
    angle = max(shares, key=lambda angle: shares[angle])
    if shares[angle] < 0.5:
        return "Direction: the samples show no clear one."
    return (
        f"Direction: patches are drawn out from {_DIRECTIONS[angle]} (probability "
        f"{100 * shares[angle]:.0f} %)."
    )


def _noise(model: BayesKrigingModel) -> str:
    typical, low, high = 100 * np.quantile(NOISE_SHARES[model.posterior.describing.noise], _LEVELS)
    return (
        f"Noise: about {_rounded(typical)} % of the variation is between samples at one place, "
        f"which no map can show{_probably(_rounded(low), _rounded(high), ' %')}."
    )


def _shape(model: BayesKrigingModel) -> str:
    scale, warps = model.samples.logs.scale, model.posterior.describing.warp
    plain = IS_PLAIN_LOG[warps].mean()
    if scale.linear_within is not None:
        return "Shape: some values are negative, so the transform is built on asinh, not the log."
    if plain >= 0.5:
        return f"Shape: the values are close to lognormal (probability {100 * plain:.0f} %)."
    # Under the plain log the slope is the same everywhere. Where it is flatter than at the median,
    # the values lie further out.
    log_slopes = Warp.numbered(scale, warps).log_slope(np.array([[-2.0], [0.0], [2.0]]))
    at_low, at_median, at_high = np.median(log_slopes, axis=1)
    highest, lowest = _extremity(at_median - at_high), _extremity(at_median - at_low)
    if plain >= 0.25 or highest == lowest == _AS_EXPECTED:
        return "Shape: the samples cannot tell whether the values are lognormal."
    return (
        f"Shape: the values are probably not lognormal. Compared with that, the highest are "
        f"{highest}, and the lowest are {lowest}."
    )


def _extremity(log_stretch: float) -> str:
    if abs(log_stretch) < 0.2:
        return _AS_EXPECTED
    degree = "much " if abs(log_stretch) > 0.7 else ""
    return f"{degree}{'more' if log_stretch > 0 else 'less'} extreme"


def _covariates(model: BayesKrigingModel) -> str:
    effects = []
    for name, chance in zip(model.design.parametric.names, _chances_of_rising(model), strict=True):
        if name == "Intercept":
            continue
        if 0.05 < chance < 0.95:
            effects.append(f"{name} has no clear effect")
        else:
            effects.append(f"values {'rise' if chance > 0.5 else 'fall'} with {name}")
    return f"Covariates: {'; '.join(effects)}." if effects else ""


def _chances_of_rising(model: BayesKrigingModel) -> Array:
    """The probability that each coefficient of the trend is positive."""
    to_parametric, chances = model.design.whitening, []
    df, size = len(model.samples) - model.samples.trend.shape[1], len(to_parametric)
    for member in model.ensemble.members:
        errors = np.linalg.norm(to_parametric @ member.process.trend_root.T[:size], axis=1)
        sd = np.sqrt([component.variance for component in member.components])
        t = to_parametric @ member.process.coefficients[:size] / np.outer(errors, sd)
        chances.append(special.stdtr(df, t))
    return np.hstack(chances).mean(axis=1)


def _notes(model: BayesKrigingModel) -> Iterator[str]:
    if floor := model.samples.logs.scale.zero_below:
        yield (
            f"Values of 0 were taken to lie below {floor:.3g}, half the smallest positive value, "
            "and whatever is predicted below that is given as 0."
        )
    if neighbours := model.samples.neighbours:
        text = (
            f"The fit is by Vecchia's approximation, with {neighbours} neighbours for each place."
        )
        if model.options.neighbors is None:
            text += " That was chosen because an exact fit of so many samples is slow."
        yield text
