"""Bias, variance and MSE (Toriz 2016, eq. 45 to 47), with their Monte Carlo errors."""

import numpy as np
import pandas as pd

from spatialreg_env.errors import OptionError
from spatialreg_env.simulation.treatment import Treatment

_KEYS = [*Treatment._fields, "design", "model", "coefficient"]


def _require_estimates(estimates: object) -> pd.DataFrame:
    """Return `estimates` if it is a table from `run_replicates`."""
    if (
        not isinstance(estimates, pd.DataFrame)
        or estimates.empty
        or not {*_KEYS, "estimate", "truth", "stationary"} <= set(estimates)
    ):
        raise OptionError(
            "This takes the table of single estimates from simulation.run_replicates()."
        )
    return estimates


def summarize(estimates: pd.DataFrame) -> pd.DataFrame:
    """Turn the estimates of a simulation into their bias, variance and mean squared error.

    Parameters
    ----------
    estimates
        The result of `run_replicates`.

    Returns
    -------
    DataFrame
        There is a row for each treatment, `model` and `coefficient`, with `bias`, `variance` and
        `mse`, their Monte Carlo errors `bias_se`, `variance_se` and `mse_se`, the `replicates`, how
        many of them `failed`, and whether the treatment is `stationary`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> first = sre.simulation.treatments()[:1]
    >>> table = sre.simulation.run_replicates(first, replicates=20, models=["glm"], progress=False)
    >>> sre.simulation.summarize(table)["variance"].round(2).tolist()
    [0.01, 0.02]
    """
    table = _require_estimates(estimates)
    table = table.assign(deviation=table["estimate"] - table["truth"])
    groups = table.groupby(_KEYS, sort=False, observed=True)
    centred = table["deviation"] - groups["deviation"].transform("mean")
    terms = table.assign(bias=table["deviation"], variance=centred**2, mse=table["deviation"] ** 2)
    # Each figure is a mean over the replicates, so its error is that of a mean.
    means = terms.groupby(_KEYS, sort=False, observed=True)[["bias", "variance", "mse"]]
    fitted = groups["estimate"].count()
    summary = pd.concat(
        [means.mean(), means.std().div(np.sqrt(fitted), axis=0).add_suffix("_se")], axis=1
    )
    counts = {"replicates": groups.size(), "failed": groups.size() - fitted}
    return summary.assign(**counts, stationary=groups["stationary"].first()).reset_index()


def explanations(study: pd.DataFrame) -> list[str]:
    """Why some styles stand out, for the styles that are in a study."""
    notes = []
    if (study["style"] == "U").any():
        notes.append(
            "Style U looks robust only because it divides the weights by the number of links, "
            "which leaves almost no autocorrelation in the data."
        )
    if not study["stationary"].all():
        styles = ", ".join(study.loc[~study["stationary"], "style"].unique())
        notes.append(
            f"Where `stationary` is false (style {styles}), rho is beyond 1 / the largest "
            "eigenvalue of the weights. No stable process has such a rho, so large errors there "
            "reflect the scaling of the weights and not the estimators."
        )
    if study.loc[study["design"] == "as_written", "distribution"].nunique() > 1:
        notes.append(
            "Solved as written, the equation has no place for the distribution: the distributions' "
            "rows differ by Monte Carlo error alone."
        )
    return notes
