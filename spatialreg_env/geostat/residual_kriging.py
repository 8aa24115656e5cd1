"""A regression plus its kriged residuals."""

import textwrap
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import WIDTH, Array, text_table
from spatialreg_env.covariance.correlation import SHAPES
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.data.sites import Sites, warn_if_far
from spatialreg_env.errors import (
    FitWarning,
    OptionError,
    TooLargeError,
    choose,
    warn,
)
from spatialreg_env.geostat.latent_field import LatentField, fit_field, place_codes
from spatialreg_env.geostat.link_residuals import LinkResiduals, link_residuals
from spatialreg_env.geostat.sample_variogram import SampleVariogram, of_residuals
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Predictor, Quantity, Residuals
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.targets import read_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SAMPLES = 8000
_CANDIDATES = ("exponential", "spherical")


@dataclass(frozen=True, repr=False, eq=False)
class KrigedResiduals(Predictor):
    """The result of `krige_residuals`: the `trend`, and the sample `variogram` of its residuals."""

    trend: RegressionFit
    variogram: SampleVariogram
    notes: tuple[str, ...]
    _field: LatentField
    _candidates: pd.DataFrame
    _options: tuple[VariogramModel | str | None, float | None, float | None]

    @property
    def model(self) -> VariogramModel:
        """The variogram model in use, on the link scale."""
        return self._field.model

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were tried, best first, with leave-one-out scores on the link scale."""
        return self._candidates.copy()

    def summary(self) -> str:
        """The trend, the variogram, and how it was chosen."""
        rows = [
            [name, *(f"{v:.4g}" for v in values)] for name, *values in self._candidates.itertuples()
        ]
        unit = self.variogram.distance_unit
        return "\n".join(
            [
                f"Kriged residuals of {self.trend._spec.kind}: {self.trend.formula}",
                str(replace(self.model, notes=()))
                + f" in {unit}" * bool(unit and self.model.psill),
                "",
                text_table(["Leaving one out", *self._candidates.columns], rows),
                *(textwrap.fill(f"Note: {n}", WIDTH, subsequent_indent="  ") for n in self.notes),
            ]
        )

    def plot(self) -> "Figure":
        """Draw the sample variogram with the model in use."""
        return self.variogram.plot(self.model)

    def __str__(self) -> str:
        return self.summary()

    @property
    def _quantity(self) -> Quantity:
        return self.trend._quantity

    @property
    def _sites(self) -> Sites | None:
        return self.trend._sites

    @property
    def _data(self) -> pd.DataFrame:
        return self.trend._data

    @property
    def _observed(self) -> pd.Series:
        return self.trend._observed

    def _residuals(self) -> Residuals:
        standardised = self._field.errors / np.sqrt(self._field.variances)
        return Residuals(self.trend._sample.rows.series(standardised, "residual"))

    def _refit(self, rows: Array) -> "KrigedResiduals":
        model, cutoff, width = self._options
        return krige_residuals(self.trend._refit(rows), model=model, cutoff=cutoff, width=width)

    def _distribution(self, new: pd.DataFrame, *, for_samples: bool) -> Predictive:
        fit, field = self.trend, self._field
        if field.model.psill == 0 and not isinstance(self._options[0], VariogramModel):
            return fit._distribution(new, for_samples=for_samples)
        targets = read_targets(
            fit._spec, fit._sample, fit._design, new, for_samples=for_samples, with_places=True
        )
        assert fit._sites is not None and targets.sites is not None
        samples, places, solution = fit._sites.metric, targets.sites.metric, fit._posterior.solution
        warn_if_far(samples, places[targets.usable])
        eta, estimation, latent = np.full((3, len(new)), np.nan)
        for block in targets.blocks(fit._design, solution, width=len(samples) + len(field.beta)):
            covariances = field.model._between(places[block.rows], samples)
            trend = solution.prior.matrix(block.matrix).toarray()
            eta[block.rows] = block.offset + trend @ field.beta + covariances @ field.dual
            explained, estimation[block.rows] = field.system.variances(covariances, trend)
            unexplained = np.maximum(field.model.psill - explained, 0) + field.micro
            latent[block.rows] = unexplained + solution.scale * block.novel_variance
        family, transform = fit._spec.family, fit._sample.response.transform
        dispersion = targets.dispersion(field.scale)
        return Predictive(eta, estimation, latent, dispersion, family.noise, family.link, transform)


def krige_residuals(
    fit: RegressionFit,
    *,
    model: VariogramModel | str | None = None,
    cutoff: float | None = None,
    width: float | None = None,
) -> KrigedResiduals:
    """Add to a regression what its residuals still say about each place.

    Parameters
    ----------
    fit
        From `lm`, `glm`, `glmm`, `gam` or `gamm`, fitted to data with places.
    model
        A `VariogramModel` of the link-scale residuals, or the name of one to fit. If left out,
        the best of several at predicting left-out samples; that may be no structure at all.
    cutoff, width
        Of the sample variogram, as in `variogram`.

    >>> import spatialreg_env as sre
    >>> kriged = sre.krige_residuals(sre.lm("log(zinc) ~ sqrt(dist)", sre.datasets.meuse()))
    >>> kriged.predict(limit=500).columns.tolist()
    ['mean', 'se', 'sd', 'p_exceed']
    """
    if not isinstance(fit, RegressionFit):
        raise OptionError(
            f"krige_residuals() got a {type(fit).__name__}. Pass the result of lm, glm, glmm, gam "
            "or gamm."
        )
    if fit.nobs > MOST_SAMPLES:
        raise TooLargeError(
            f"Kriging {fit.nobs:,} samples at once needs several matrices of "
            f"{8e-9 * fit.nobs**2:.1f} GB; {MOST_SAMPLES:,} is the most. Put s(x, y, k=200) in "
            "the formula instead, or krige parts of the area with fit.refit(rows)."
        )
    residuals = link_residuals(fit)
    sample = of_residuals(fit, residuals, cutoff, width)
    best, scores = None, {}
    for label, candidate in _candidate_models(model, sample, residuals).items():
        field = fit_field(fit, residuals, candidate)
        scores[label] = _scores(field)
        if best is None or field.loss < best.loss:
            best = field
    assert best is not None
    notes = list(best.model.notes) if not isinstance(model, VariogramModel) else []
    if best.model.psill == 0 and not isinstance(model, VariogramModel):
        notes.append("Kriging adds nothing here: predictions are those of the regression.")
    if best.system.jitter:
        notes.append(
            f"The covariance matrix is ill-conditioned, so {best.system.jitter:.2g} was added to "
            "its diagonal. Predictions may still swing widely: give the model a nugget."
        )
    if notes:
        warn(" ".join(notes), FitWarning)
    table = pd.DataFrame.from_dict(scores, orient="index").sort_values("log_loss", kind="stable")
    return KrigedResiduals(fit, sample, tuple(notes), best, table, (model, cutoff, width))


def _scores(field: LatentField) -> dict[str, float]:
    model = field.model
    return {
        "nugget": model.nugget,
        "psill": model.psill,
        "range": model.range if model.psill else np.nan,
        "mse": float(np.nanmean(field.errors**2)),
        "smse": float(np.nanmean(field.errors**2 / field.variances)),
        "log_loss": field.loss,
    }


def _candidate_models(
    model: VariogramModel | str | None, sample: SampleVariogram, residuals: LinkResiduals
) -> dict[str, VariogramModel]:
    if isinstance(model, VariogramModel):
        if model.psill + model.nugget == 0:
            raise OptionError("The model has neither psill nor nugget. Give it some variance.")
        return {model.name: model}
    names = _CANDIDATES if model is None else (choose("model", model, SHAPES),)
    fitted = [_allow_for_replicates(sample._fit(name), residuals) for name in names]
    structured = {candidate.name: candidate for candidate in fitted if candidate.psill > 0}
    if model is not None and structured:
        return structured
    reason = "No variogram predicts left-out samples better than no spatial structure does."
    notes = (reason,) if structured else fitted[0].notes
    variance = float(np.mean(residuals.values**2))
    return {
        "no structure": replace(fitted[0], psill=0.0, nugget=variance, notes=notes)
    } | structured


def _allow_for_replicates(model: VariogramModel, residuals: LinkResiduals) -> VariogramModel:
    """Samples at one place measure the nugget directly; a fitted curve may not pass below them."""
    codes, values = place_codes(residuals.sites.metric), residuals.values
    counts = np.bincount(codes)
    if len(counts) == len(codes):
        return model
    within = values - (np.bincount(codes, values) / counts)[codes]
    least = max(float(within @ within) / (len(codes) - len(counts)), 1e-6 * model.psill)
    if model.nugget >= least:
        return model
    return replace(model, nugget=least, psill=max(model.psill + model.nugget - least, 0.0))
