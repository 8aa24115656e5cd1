"""The cells of one contaminant's map, as the browser gets them."""

import base64
from dataclasses import dataclass
from itertools import count

import numpy as np
from geopandas import GeoDataFrame

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.covariates import within_sampled_classes
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.explorer.ladder import SCORE_STEP, Ladder, ladder_of
from spatialreg_env.assessment.report.explorer.plane import Plane
from spatialreg_env.mapping.locating import cell_centres, locate_grid
from spatialreg_env.mapping.raster import Raster
from spatialreg_env.space.crs import reproject

# Phones refuse a much larger canvas.
_MOST_SQUARES_ACROSS = 2000


@dataclass(frozen=True)
class Squares:
    """What is drawn: squares of `stride` by `stride` cells, which are numbered through `shape`,
    the layers, rows and columns.

    Each of the `coloured` squares shows the cell at that position of `cells`. A square is `grey`
    if any of its cells is untrusted.
    """

    stride: int
    shape: tuple[int, int, int]
    coloured: Array
    cells: Array
    grey: Array

    @classmethod
    def of(cls, raster: Raster, mean: Array, is_untrusted: Array, most: int) -> "Squares":
        """The smallest squares of which there are no more than `most`, or one in each layer.

        A square shows its highest cell, so that no hot spot drops out.
        """
        drawn = np.flatnonzero(np.isfinite(mean) | is_untrusted)
        layer = np.zeros_like(raster.rows) if raster.layers is None else raster.layers.position
        layers, size = int(layer.max()) + 1, np.array(raster.shape[-2:])
        for stride in count(max(int(np.sqrt(len(drawn) / most)), 1)):
            height, width = np.ceil(size / stride).astype(int).tolist()
            place = layer[drawn], raster.rows[drawn] // stride, raster.columns[drawn] // stride
            square = np.ravel_multi_index(place, (layers, height, width))
            is_few = len(np.unique(square)) <= max(most, layers)
            if is_few and max(height, width) <= _MOST_SQUARES_ACROSS:
                break
        order = np.argsort(np.where(is_untrusted, -np.inf, -mean)[drawn], kind="stable")
        squares, first = np.unique(square[order], return_index=True)
        cells = drawn[order[first]]
        is_grey = is_untrusted[cells]
        return cls(
            stride, (layers, height, width), squares[~is_grey], cells[~is_grey], squares[is_grey]
        )


@dataclass(frozen=True)
class Cells:
    """For each coloured square, the `figures` of its cell in the map, and its `ladder`. `places`
    are those cells' centres in the samples' CRS.
    """

    raster: Raster
    squares: Squares
    figures: dict[str, Array]
    places: Array
    ladder: Ladder

    @classmethod
    def of(cls, conclusion: Conclusion, lowest_limit: float, most: int) -> "Cells":
        """No more than `most` cells, with their chances of exceeding any limit above the lowest."""
        model, risk = unwrap(conclusion.best.fit), conclusion.map
        grid, raster, crs = locate_grid(model, _readable_cells(conclusion), coords=None, crs=None)
        names = [name for name in ("mean", "lower", "upper", "p_exceed") if name in risk]
        columns = {name: risk[name].to_numpy()[raster.cells] for name in names}
        is_untrusted = np.zeros(len(grid), dtype=bool)
        if "untrusted" in risk.coords:
            is_untrusted = risk["untrusted"].to_numpy()[raster.cells] == 1

        squares = Squares.of(raster, columns["mean"], is_untrusted, most)
        figures = {name: values[squares.cells] for name, values in columns.items()}
        # What this warns of, the map has said already.
        with recorded():
            distribution = model.distribution(grid.iloc[squares.cells], for_samples=True)
        ladder = ladder_of(distribution, figures["lower"], figures["upper"], lowest_limit)
        places = reproject(cell_centres(raster)[squares.cells], crs, conclusion.survey.rows.crs)
        return cls(raster, squares, figures, places, ladder)

    def for_browser(self, plane: Plane) -> dict[str, object]:
        """What `Cells` in `chances.js` reads."""
        squares, stretch = self.squares, self.ladder.stretch
        transform = self.raster.transform
        corner = plane.points(np.array([transform.c, transform.f]))
        across, down = (plane.matrix * [transform.a, transform.e] * squares.stride).T
        # Offsets keep their precision in four bytes, and whole coordinates would not.
        first_place = np.nan_to_num(self.places[:1]).sum(axis=0)
        x, y = (self.places - first_place).T
        floats = self.figures | {"x": x, "y": y}
        floats |= {"centre": stretch.centre, "halfWidth": stretch.half_width}
        return {
            "shape": squares.shape,
            "isThinned": squares.stride > 1,
            "toPlane": [*across, *down, *corner],
            "coloured": packed(squares.coloured, "<i4"),
            "grey": packed(squares.grey, "<i4"),
            "firstPlace": first_place.tolist(),
            "floats": {name: packed(values, "<f4") for name, values in floats.items()},
            "origin": stretch.origin,
            "rungs": self.ladder.rungs.tolist(),
            "scores": packed(self.ladder.scores, "<i2"),
            "scoreStep": SCORE_STEP,
        }


def _readable_cells(conclusion: Conclusion) -> GeoDataFrame:
    """The cells as the model read them for the map."""
    survey = conclusion.survey
    factors = conclusion.best.candidate.factors_among(survey.classes)
    return within_sampled_classes(survey.samples(conclusion.name), survey.cells, factors)[0]


def packed(values: Array, dtype: str) -> str:
    """An array's bytes as text."""
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype(dtype).tobytes()).decode()
