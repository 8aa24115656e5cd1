"""A regression's residuals on the link scale, where a spatial field adds to the trend."""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.sites import NO_PLACES, Sites
from spatialreg_env.errors import DataError
from spatialreg_env.regression.residuals import residuals_of
from spatialreg_env.regression.result import RegressionFit


class LinkResiduals(NamedTuple):
    """Each residual is the field plus sample noise of variance φ·`noise`."""

    values: Array
    noise: Array
    sites: Sites


def link_residuals(fit: RegressionFit) -> LinkResiduals:
    """Residuals of a fit whose samples have places."""
    if fit._sites is None:
        raise DataError(f"The fit has no places, so its residuals have no distances. {NO_PLACES}")
    fit._sites.warn_if_degrees()
    family, response = fit._spec.family, fit._sample.response
    weights = family.working(
        response.y, fit._posterior.eta, response.weights, expected=True
    ).weights
    if family.noise.discrete:
        values = residuals_of(fit, "working")
    else:
        # Working residuals of a skewed family overstate the field; deviance residuals, put on
        # the same scale, are close to normal. For an LM both are the plain residuals.
        values = (
            residuals_of(fit, "deviance") / np.sqrt(weights) * (1 if family.link.increasing else -1)
        )
    # Smooths and random effects take up part of the noise; give that part back.
    spare = fit.nobs - fit._design.free_size
    return LinkResiduals(values * np.sqrt(spare / fit.df_resid), 1 / weights, fit._sites)
