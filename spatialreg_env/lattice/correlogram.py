"""Moran's I by how many steps, or how far, apart the rows are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Printable
from spatialreg_env.errors import OptionError, number, whole_number
from spatialreg_env.lattice import neighbours
from spatialreg_env.lattice.autocorrelation import COLUMNS, run_test
from spatialreg_env.lattice.global_statistics import moran_statistic
from spatialreg_env.lattice.values import FEWEST_LINKED, ValuesOrFit, match
from spatialreg_env.lattice.weight_matrix import WeightMatrix
from spatialreg_env.lattice.weights import Weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Correlogram(Printable):
    """A correlogram has Moran's I for each lag, and is the result of `correlogram`.

    `table` has the tests, and `plot()` draws them.

    Attributes
    ----------
    label
        The name of what was tested.
    distance_unit
        The unit of the distances, if the CRS tells.
    """

    label: str
    distance_unit: str | None
    _table: pd.DataFrame
    _is_synthetic: bool
    _repeats_note: str = ""

    @property
    def table(self) -> pd.DataFrame:
        """This table has a row for each lag.

        Its columns are `links`, the `n` places that have one, and the test's `statistic`,
        `expected`, `variance`, `z` and `pvalue`.
        """
        return self._table.copy()

    def plot(self) -> "Figure":
        """Draw Moran's I against the lag, with the band within which chance would keep it.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.lattice import plot_correlogram

        return plot_correlogram(
            self._table, self.label, self.distance_unit, is_synthetic=self._is_synthetic
        )

    def __str__(self) -> str:
        table = self._table.to_string(float_format="{:.4g}".format)
        return f"Correlogram of {self.label}\n{table}{self._repeats_note}"


def correlogram(
    values: ValuesOrFit, w: Weights, *, lags: int = 6, width: float | None = None
) -> Correlogram:
    """Show how Moran's I fades from neighbours to neighbours' neighbours, and so on.

    Parameters
    ----------
    values
        A Series, which is matched to the weights by index; an array, which is matched by position;
        or any fit, whose residuals are tested.
    w
        The neighbours, from `spatial_weights`. Every lag takes their style.
    lags
        The number of lags.
    width
        If it is given, the lags are bands of distance of this width, in the unit of the
        coordinates. They are named by their upper ends.

    Returns
    -------
    Correlogram
        It has a `table` with a test for each lag, and `plot()`. A lag with too few links is NaN.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> table = sre.correlogram(soil["zinc"], sre.spatial_weights(soil), lags=3).table
    >>> table["statistic"].round(2).tolist()
    [0.52, 0.3, 0.03]
    """
    lags = whole_number("lags", lags, least=1)
    matched = match(values, w, exact=True)
    weights = matched.weights
    steps = np.arange(1, lags + 1)
    if width is None:
        index = pd.Index(steps, name="lag")
        links_by_lag = _by_steps(weights.links, lags)
    else:
        width = number("width", width, above=0)
        index = pd.Index(width * steps, name="distance")
        links_by_lag = _by_distance(weights, lags, width)
    rows = []
    for links in links_by_lag:
        at_lag = replace(matched, weights=replace(weights, links=links))
        row = {"links": links.nnz, "n": at_lag.n}
        if at_lag.n >= FEWEST_LINKED and (statistic := moran_statistic(at_lag)).varies:
            test = run_test(statistic, at_lag)
            row |= {name: getattr(test, name) for name in COLUMNS}
        rows.append(row)
    table = pd.DataFrame(rows, index=index, columns=["links", "n", *COLUMNS])
    distance_unit = None if weights.sites is None else weights.sites.distance_unit
    return Correlogram(
        matched.label, distance_unit, table, matched.is_synthetic, matched.repeats_note
    )


def _by_steps(links: sparse.csr_array, lags: int) -> Iterator[sparse.csr_array]:
    """Links between the units that are exactly one step apart, then two, and so on."""
    step = links.astype(bool)
    reached = ring = sparse.eye_array(links.shape[0], dtype=bool, format="csr")
    for _ in range(lags):
        neighbours.refuse_too_many(3 * ring.nnz, "Use fewer lags.")
        ring = (ring @ step) > reached
        reached = reached + ring
        yield sparse.csr_array(ring, dtype=float)


def _by_distance(weights: WeightMatrix, lags: int, width: float) -> Iterator[sparse.csr_array]:
    """Links between the units in each band of distance."""
    if weights.sites is None:
        raise OptionError(
            f"width= needs places, and weights from a {weights.kind} have none. Leave it out."
        )
    places = weights.sites.metric
    focal, neighbour, distances = neighbours.within(places, places, lags * width)
    band = np.minimum((distances / width * (1 - 1e-9)).astype(int), lags - 1)
    for lag in range(lags):
        yield neighbours.links_between(focal[band == lag], neighbour[band == lag], weights.n)
