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
    """Moran's I for each lag."""

    label: str
    distance_unit: str | None
    _table: pd.DataFrame
    _is_synthetic: bool
    _repeats_note: str = ""

    @property
    def table(self) -> pd.DataFrame:
        """By lag: `links`, the `n` places that have one, and the columns of a Moran test."""
        return self._table.copy()

    def plot(self) -> "Figure":
        """Draw I against the lag, with the band within which chance would keep it."""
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
    """Moran's I between neighbours, neighbours' neighbours, and so on, in the style of `w`.

    With `width`, the lags are bands of distance instead, named by their upper ends. A lag with
    too few links is NaN.

    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> table = sre.correlogram(soil["zinc"], sre.spatial_weights(soil), lags=2).table
    >>> table["links"].tolist()
    [900, 1904]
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
