"""The figure of a fit's residuals. Importing this loads matplotlib."""

from matplotlib.figure import Figure

from spatialreg_env.plot.residuals import SampleResiduals, plot_sample_residuals
from spatialreg_env.regression.likelihood_model import LikelihoodModel


def draw_residuals(fit: LikelihoodModel) -> Figure:
    """Draw the quantile residuals of a regression, a SAR or a CAR model."""
    formula, response = fit.spec.formula, fit.sample.response
    samples = SampleResiduals(
        quantile_residuals=fit.residual_values("quantile"),
        fitted=fit.reference_mean,
        observed=response.y,
        non_detects=fit.non_detects,
        randomised=response.censored,
        sites=fit.sites,
    )
    source = ", from the other samples" if formula.field else ""
    return plot_sample_residuals(
        samples,
        title=f"{fit.title}, {fit.family}: {fit.formula}",
        fitted_label=f"Fitted {formula.response}{source}",
        is_synthetic=fit.quantity.is_synthetic,
    )
