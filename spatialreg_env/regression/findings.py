"""The result of check(), and the checks of residuals that serve every model."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import WIDTH, Array, Printable, p_text
from spatialreg_env.errors import count, which_rows
from spatialreg_env.regression.likelihood_model import LikelihoodModel

# A fault must be significant at this level and also large enough to matter, since 100,000 rows
# make everything significant.
LEVEL = 0.01


class Finding(NamedTuple):
    """One thing that was looked at."""

    topic: str
    ok: bool
    text: str


@dataclass(frozen=True, repr=False)
class Check(Printable):
    """A check says in words whether a fit can be trusted, and is the result of `check()`.

    Print it to read the findings. `ok` is the verdict.

    Attributes
    ----------
    findings
        What was looked at. Each has its `topic`, whether it is `ok`, and a `text`.
    """

    findings: tuple[Finding, ...]
    _unchecked: str = ""

    @property
    def ok(self) -> bool:
        """This is true if nothing was found wrong."""
        return all(finding.ok for finding in self.findings)

    def __str__(self) -> str:
        problems = sum(not finding.ok for finding in self.findings)
        verdict = (
            f"Found {count(problems, 'problem')}: see to what is marked before relying on this fit."
            if problems
            else "Found no reason to distrust this fit."
        )
        lines = [
            textwrap.fill(
                f"{'ok     ' if ok else 'PROBLEM'}  {topic}: {text}",
                WIDTH,
                subsequent_indent=" " * 9,
            )
            for topic, ok, text in self.findings
        ]
        return "\n".join(filter(None, [verdict, *lines, self._unchecked]))


def residual_findings(fit: LikelihoodModel, seed: int | None) -> Iterator[Finding]:
    """Check the residuals' shape, outliers, spread and dispersion."""
    z = fit.residual_values("quantile", seed)
    if fit.spare_df < 8 or np.ptp(z) < 1e-6:
        text = f"{fit.spare_df:.0f} residual degrees of freedom are too few to judge the family."
        yield Finding("Residual shape", False, f"{text} Use fewer terms or more samples.")
        return
    yield _shape(fit, z)
    extreme = np.abs(z) > -special.ndtri(LEVEL / (2 * len(z)))  # Bonferroni's bound.
    if extreme.any():
        rows = which_rows(fit.sample.table.index[extreme])
        text = f"{count(int(extreme.sum()), 'sample')} beyond what the model allows ({rows}). "
        yield Finding("Outliers", False, text + "Look for a slip in the data, or a hot spot.")
    if np.ptp(fit.reference_mean) > 1e-8 * np.abs(fit.reference_mean).max():
        yield _spread(fit, z)
    if can_be_overdispersed(fit):
        yield overdispersion(fit)


def can_be_overdispersed(fit: LikelihoodModel) -> bool:
    """Whether the response is of counts. The variance of 0 and 1 is settled by their mean."""
    is_binary = np.isin(fit.sample.response.y, (0, 1)).all()
    return fit.spec.family.distribution.discrete and not is_binary


def _shape(fit: LikelihoodModel, z: Array) -> Finding:
    from scipy import stats

    skew, kurtosis = stats.skew(z), stats.kurtosis(z)
    # The test's p-value holds for a few thousand values, so more are thinned evenly.
    ranks = np.linspace(0, len(z) - 1, min(len(z), 4000)).round().astype(int)
    pvalue = stats.shapiro(np.sort(z)[ranks]).pvalue
    figures = (
        f"(skewness {skew:.2f}, excess kurtosis {kurtosis:.2f}, Shapiro–Wilk {p_phrase(pvalue)})"
    )
    if not (pvalue < LEVEL and (abs(skew) > 0.3 or abs(kurtosis) > 0.7)):
        return Finding("Residual shape", True, f"no clear departure from the family {figures}.")
    if abs(skew) > 0.3:
        shape = f"skewed to the {'right' if skew > 0 else 'left'}"
    else:
        shape = "heavy-tailed" if kurtosis > 0 else "light-tailed"
    text = (
        f"quantile residuals are {shape} {figures}, so intervals and exceedance probabilities "
        f"will be off. {_other_family(fit, skew)}"
    )
    return Finding("Residual shape", False, text)


def p_phrase(pvalue: float) -> str:
    """'p = 0.031', or 'p < 1e-16'."""
    return f"p = {p_text(pvalue)}".replace("= <", "< ")


def _other_family(fit: LikelihoodModel, skew: float) -> str:
    if fit.spec.family.distribution.discrete:
        return "Look for a missing covariate or random effect."
    if skew > 0.3 and fit.sample.response.transform.is_linear:
        more_skewed = fit.spec.family.distribution.more_skewed
        other = f"family='{more_skewed}', or " if more_skewed else ""
        return f"Try {other}a Gaussian model of log() of the response."
    return "Try another family or transform, and look at plot('residuals')."


def unequal_spread(z: Array, columns: Array) -> float:
    """The p-value for the size of standard normal residuals depending on some columns.

    This is Koenker's (1981) form of the Breusch–Pagan test. It is given sizes in place of squares
    (Glejser 1969), so that one outlier neither makes a trend nor hides one.
    """
    from statsmodels.stats.diagnostic import het_breuschpagan

    with_constant = np.column_stack([np.ones(len(z)), columns])
    return float(het_breuschpagan(np.sqrt(_sizes(z)), with_constant)[1])


def _sizes(z: Array) -> Array:
    """The sizes of standard normal residuals. Those beyond 3 are left to the check of outliers."""
    return np.minimum(np.abs(z), 3)


def _spread(fit: LikelihoodModel, z: Array) -> Finding:
    from scipy import stats

    ranks = stats.rankdata(fit.reference_mean)
    correlation = np.corrcoef(ranks, _sizes(z))[0, 1]
    pvalue = unequal_spread(z, ranks[:, None])
    figures = f"(correlation {correlation:.2f}, Breusch–Pagan {p_phrase(pvalue)})"
    if pvalue < LEVEL and abs(correlation) > 0.1:
        text = (
            f"it {'grows' if correlation > 0 else 'shrinks'} with the fitted value {figures} in a "
            f"way that the {fit.family} family does not expect. "
            + _other_family(fit, np.sign(correlation))
        )
        return Finding("Residual spread", False, text)
    return Finding("Residual spread", True, f"no clear trend with the fitted value {figures}.")


def overdispersion(fit: LikelihoodModel) -> Finding:
    """Whether counts vary more than their family allows."""
    response = fit.sample.response
    residuals = fit.spec.family.pearson_residuals(response.y, fit.fitted_mean, response.trials)
    pearson = (residuals**2).sum()
    ratio = pearson / fit.df_resid
    text = f"the variance is {ratio:.2f} times what the {fit.family} family allows."
    if ratio > 1.25 and special.chdtrc(fit.df_resid, pearson) < LEVEL:
        advice = " This overdispersion makes intervals too narrow. Add a random intercept per row."
        return Finding("Dispersion", False, text + advice)
    return Finding("Dispersion", True, text)
