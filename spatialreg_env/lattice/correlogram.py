"""Moran's I by how many steps, or how far, apart the rows are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Printable
from spatialreg_env.errors import OptionError, number, whole_number
from spatialreg_env.lattice import neighbours
from spatialreg_env.lattice.autocorrelation import COLUMNS, moran_statistic, run_test
from spatialreg_env.lattice.values import match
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

    @property
    def table(self) -> pd.DataFrame:
        """By lag: `links`, the `n` rows that have one, and the columns of a Moran test."""
        return self._table.copy()

    def plot(self) -> "Figure":
        """Draw I against the lag, with the band within which chance would keep it."""
        from spatialreg_env.plot.lattice import plot_correlogram

        return plot_correlogram(self)

    def __str__(self) -> str:
        return f"Correlogram of {self.label}\n{self._table.to_string(float_format='{:.4g}'.format)}"


def correlogram(
    values: Any, w: Weights, *, lags: int = 6, width: float | None = None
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
    lags, matched = whole_number("lags", lags, least=1), match(values, w, exact=True)
    w, steps = matched.weights, np.arange(1, lags + 1)
    if width is None:
        index, rings = pd.Index(steps, name="lag"), _by_steps(w._links, lags)
    else:
        width = number("width", width, above=0)
        index, rings = pd.Index(width * steps, name="distance"), _by_distance(w, lags, width)
    rows = []
    for links in rings:
        ring = replace(matched, weights=replace(w, _links=links))
        row = {"links": links.nnz, "n": ring.n}
        if ring.n >= 4 and (statistic := moran_statistic(ring)).varies:
            test = run_test(statistic, ring, "two-sided", 0, None)
            row |= {name: getattr(test, name) for name in COLUMNS}
        rows.append(row)
    table = pd.DataFrame(rows, index=index, columns=["links", "n", *COLUMNS])
    return Correlogram(
        matched.label,
        None if w._sites is None else w._sites.distance_unit,
        table,
        matched.is_synthetic,
    )


def _by_steps(links: Any, lags: int) -> Iterator[Any]:
    step = links.astype(bool)
    reached = ring = sparse.eye_array(links.shape[0], dtype=bool, format="csr")
    for _ in range(lags):
        neighbours.refuse_too_many(3 * ring.nnz, "Use fewer lags.")
        ring = (ring @ step) > reached
        reached = reached + ring
        yield sparse.csr_array(ring, dtype=float)


def _by_distance(w: Weights, lags: int, width: float) -> Iterator[Any]:
    if w._sites is None:
        raise OptionError(
            f"width= needs places, and weights from a {w.kind} have none. Leave it out."
        )
    rows, columns, distance = neighbours.within(w._sites.metric, w._sites.metric, lags * width)
    band = np.minimum((distance / width * (1 - 1e-9)).astype(int), lags - 1)
    for lag in range(lags):
        yield neighbours.links_between(rows[band == lag], columns[band == lag], w.n)
