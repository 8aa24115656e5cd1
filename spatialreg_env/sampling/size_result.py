"""What `recommend_sample_size` returns."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import WIDTH, Facade, Printable, notes_section, text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spatialreg_env.plot.sampling import ErrorCurves

PROMISE = (
    "It is Griffith's figure for the mean of the process that made the data. It does not promise "
    "an equally good map from n* samples, nor an equally good mean of this area."
)
GOAL_LABELS = {"mean_random": "mean, random", "mean_spread": "mean, spread", "kriging_error": "map"}


@dataclass(frozen=True)
class SizeEstimates:
    """The tables behind a `SampleSize`. `targets` has the wanted errors, laid out as `needed`."""

    table: pd.DataFrame
    curve: pd.DataFrame
    needed: pd.DataFrame
    n_equivalent: pd.Series
    targets: pd.DataFrame
    confidence: float
    units: Mapping[str, str | None]
    notes: tuple[str, ...]
    is_synthetic: bool

    def curves_of(self, name: str) -> "ErrorCurves":
        """One contaminant's part, as the figures take it."""
        from spatialreg_env.plot.sampling import ErrorCurves

        return ErrorCurves(
            name=name,
            unit=self.units[name],
            confidence=self.confidence,
            errors=self.curve.loc[name],
            targets=self.targets.loc[name],
            needed=self.needed.loc[name],
        )


class SampleSize(Facade[SizeEstimates], Printable):
    """This says how many samples the next survey needs, for each contaminant and goal.

    It is the result of `recommend_sample_size`. `needed` has the size for each stated target, and
    `curve` and `plot()` show the errors at any size. `n_equivalent` says what the present samples
    are worth, and `n` and `table` give effective sample sizes.
    """

    @property
    def n(self) -> int:
        """This is the largest effective sample size over contaminants and styles of weights."""
        return int(self._inner.table["n_star"].max())

    @property
    def n_equivalent(self) -> pd.Series:
        """This is the number of random samples that match the present ones for the area's mean.

        There is one for each contaminant. It follows from the variogram and from where the samples
        lie: it is above their number if they are evenly spread, and below it if they are in clumps.
        """
        return self._inner.n_equivalent.copy()

    @property
    def confidence(self) -> float:
        """This is the level of the interval for the area's mean."""
        return self._inner.confidence

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes say what was assumed, and which targets are out of reach."""
        return self._inner.notes

    @property
    def table(self) -> pd.DataFrame:
        """This table has the effective sample size `n_star` by contaminant and style of weights.

        Its other columns are `samples`, the Box-Cox `lambda`, `moran` and its `pvalue`.
        """
        return self._inner.table.copy()

    @property
    def curve(self) -> pd.DataFrame:
        """This table has the errors to expect, by contaminant and number of samples.

        `mean_random` and `mean_spread` are the relative half-width of the mean's interval, with
        samples at random or evenly spread. The mean `kriging_error` is in measured units.
        """
        return self._inner.curve.copy()

    @property
    def needed(self) -> pd.DataFrame:
        """This table has the samples that reach each stated target, or NaN if none do.

        It has a row for each contaminant, and its columns are named as those of `curve`.
        """
        return self._inner.needed.copy()

    def plot(self) -> "Figure":
        """Draw the errors against the number of samples, with the targets.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.sampling import plot_sample_size

        contaminants = [self._inner.curves_of(name) for name in self._inner.targets.index]
        return plot_sample_size(contaminants, is_synthetic=self._inner.is_synthetic)

    def __str__(self) -> str:
        sections = [
            _effective_sizes_text(self._inner.table),
            textwrap.fill(f"The largest effective sample size, n*, is {self.n}. {PROMISE}", WIDTH),
            _equivalent_text(self._inner.n_equivalent),
        ]
        if len(self._inner.needed.columns):
            sections.append(_needed_text(self._inner.needed, self._inner.targets))
        if self.notes:
            sections.append(notes_section(self.notes))
        return "\n\n".join(sections)


def _effective_sizes_text(table: pd.DataFrame) -> str:
    rows = []
    for name, by_style in table.groupby(level="contaminant", sort=False):
        samples, power = by_style["samples"].iloc[0], by_style["lambda"].iloc[0]
        sizes = [f"{style.n_star} ({style.moran:.2f})" for style in by_style.itertuples()]
        rows.append([str(name), f"{samples:,}", f"{power:.2f}", *sizes])
    styles = table.index.unique(level="style")
    return text_table(["n* (Moran's I)", "samples", "Box-Cox lambda", *styles], rows)


def _equivalent_text(sizes: pd.Series) -> str:
    listed = ", ".join(f"{size:,.0f} for {name}" for name, size in sizes.items())
    return textwrap.fill(
        "For the mean of this area, the present samples, laid out as they are, are worth about so "
        f"many taken at random: {listed}.",
        WIDTH,
    )


def _needed_text(needed: pd.DataFrame, targets: pd.DataFrame) -> str:
    headings = []
    for goal in needed:
        heading = GOAL_LABELS[goal]
        if targets[goal].nunique() == 1:
            heading = heading.replace("mean", f"mean ± {100 * targets[goal].iloc[0]:g} %")
        headings.append(heading)
    rows = [
        [str(name), *("out of reach" if np.isnan(n) else f"{n:,.0f}" for n in sizes)]
        for name, *sizes in needed.itertuples()
    ]
    return text_table(["Samples needed for", *headings], rows)
