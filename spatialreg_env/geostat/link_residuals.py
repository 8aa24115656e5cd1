"""A regression's residuals on the link scale, where a spatial field adds to the trend."""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.places import NO_PLACES
from spatialreg_env.errors import DataError, DataWarning, OptionError, warn
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.space.sites import Sites


class LinkResiduals(NamedTuple):
    """Each residual is the field plus sample noise of variance φ·`noise`.

    For counts φ is 1, so the noise is known. `rows` are positions in the table.
    """

    values: Array
    noise: Array
    sites: Sites
    label: str
    is_noise_known: bool
    is_binary: bool
    rows: Array

    @property
    def typical_noise(self) -> float:
        """The part of a variogram's nugget that is sample noise, at φ = 1."""
        return float(1 / np.mean(1 / self.noise) if self.is_noise_known else self.noise.mean())


def link_residuals(fit: RegressionModel) -> LinkResiduals:
    """Residuals of a fit whose samples have places."""
    if fit.sites is None:
        raise DataError(f"The samples have no places, so there are no distances. {NO_PLACES}")
    if fit.spec.formula.field:
        raise OptionError(
            "This fit has a field(), so it kriges already: call predict or predict_map on it. Its "
            "variogram is fit.field_model."
        )
    fit.sites.warn_of_doubts()
    if (sides := fit.sample.response.sides) is not None:
        kind = "non-detect" if sides.min() >= 0 else "censored value"
        warn(
            f"Each {kind} enters with its expected residual, as if that had been measured. "
            "This understates the variation, so intervals and probabilities are too sure. Add "
            "field('exponential') to the formula instead.",
            DataWarning,
        )
    family, response = fit.spec.family, fit.sample.response
    weights = family.working(response.y, fit.posterior.eta, response.weights, expected=True).weights
    if family.distribution.discrete:
        values = fit.residual_values("working")
    else:
        # Working residuals of a skewed family overstate the field; deviance residuals, put on
        # the same scale, are close to normal. For an LM both are the plain residuals.
        sign = 1 if family.link.increasing else -1
        values = sign * fit.residual_values("deviance") / np.sqrt(weights)
    # Smooths and random effects take up part of the noise; give that part back.
    values = values * np.sqrt((fit.nobs - fit.design.free_size) / fit.df_resid)
    label = str(fit.spec.formula.response)
    if fit.edf > 1 or not family.is_linear:
        label = f"{'residuals' if family.is_linear else 'link-scale residuals'} of {label}"
    is_binary = family.distribution.is_proportion and bool((response.trials == 1).all())
    return LinkResiduals(
        values,
        1 / weights,
        fit.sites,
        label,
        family.distribution.discrete,
        is_binary,
        np.flatnonzero(fit.sample.rows.used),
    )
