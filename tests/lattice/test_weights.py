"""Neighbours and styles."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError

XY = {"coords": ("x", "y")}
LATTICE = pd.DataFrame([(x, y) for x in range(7) for y in range(6)], columns=["x", "y"])


def pairs(w):
    rows, columns = w.sparse.nonzero()
    return set(zip(w.index[rows], w.index[columns], strict=True))


@pytest.mark.parametrize("options", [{"kind": "delaunay"}, {"kind": "knn", "k": 3}])
def test_ties_do_not_depend_on_row_order_or_units(options):
    moved = (LATTICE * 0.1 + [500_000, 4_000_000]).sample(frac=1, random_state=0)
    assert pairs(sre.spatial_weights(moved, **options, **XY)) == pairs(
        sre.spatial_weights(LATTICE, **options, **XY)
    )


def test_the_tie_rule_is_smaller_x_then_smaller_y():
    w = sre.spatial_weights(LATTICE, "knn", k=2, **XY)
    chosen = LATTICE.iloc[w.sparse[[3 * 6 + 3]].indices]
    assert sorted(chosen.to_numpy().tolist()) == [[2, 3], [3, 2]]


@pytest.mark.parametrize("options", [{"kind": "delaunay"}, {"kind": "knn", "k": 2}])
def test_samples_at_one_place_are_never_their_own_neighbour(options):
    data = pd.concat([LATTICE, *[LATTICE[:1]] * 4], ignore_index=True)
    w = sre.spatial_weights(data, **options, **XY)
    assert not w.sparse.diagonal().any()
    assert w.islands == []
    assert (45, 0) not in pairs(w)
    assert {(45, 1), (0, 1)} <= pairs(w)
    np.testing.assert_allclose(w.sparse.sum(axis=1), 1)


def test_points_on_a_line_are_chained():
    data = pd.DataFrame({"x": [3, 0, 1, 7], "y": [6, 0, 2, 14]})
    with pytest.warns(DataWarning, match="on a line"):
        w = sre.spatial_weights(data, **XY)
    assert {pair for pair in pairs(w) if pair[0] < pair[1]} == {(1, 2), (0, 2), (0, 3)}


@pytest.mark.parametrize(("west", "width"), [(10, 2), (179, 2), (-40, 70)])
def test_longitude_and_latitude_become_metres(west, width):
    random = np.random.default_rng(0)
    lon = (west + width * random.uniform(size=60) + 180) % 360 - 180
    data = pd.DataFrame({"lon": lon, "lat": 62 + width / 4 * random.uniform(size=60)})
    first, second = np.divmod(np.arange(3600), 60)
    metres = pyproj.Geod(ellps="WGS84").inv(*data.to_numpy()[first].T, *data.to_numpy()[second].T)[
        2
    ]
    nearest = np.argsort(metres.reshape(60, 60), axis=1)[:, 1]
    w = sre.spatial_weights(data, "knn", k=1, coords=("lon", "lat"), crs=4326)
    assert w.sparse.indices.tolist() == nearest.tolist()
    assert pairs(w) <= pairs(sre.spatial_weights(data, coords=("lon", "lat"), crs=4326))


def test_degrees_without_a_crs_get_a_warning_and_impossible_ones_an_error(meuse):
    points = meuse.to_crs(4326).geometry
    data = pd.DataFrame({"x": points.x, "y": points.y})
    with pytest.warns(DataWarning, match="crs=4326"):
        sre.spatial_weights(data, **XY)
    with pytest.warns(DataWarning, match="crs=4326"):
        sre.spatial_weights(LATTICE.set_axis(["Lon", "Lat"], axis=1), coords=("Lon", "Lat"))
    with pytest.raises(DataError, match="beyond ±90"):
        sre.spatial_weights(data.assign(y=data.y + 50), crs=4326, **XY)


def test_a_row_without_a_place_is_left_out(meuse):
    meuse.loc[4, "geometry"] = None
    with pytest.warns(DataWarning, match="row 4"):
        w = sre.spatial_weights(geopandas.GeoDataFrame(meuse))
    assert pairs(w) == pairs(sre.spatial_weights(meuse.drop(index=4)))


def test_the_graph_holds_the_same_weights(meuse):
    w = sre.spatial_weights(meuse.sample(frac=1, random_state=0), "knn", k=4, style="S")
    assert list(w.graph.unique_ids) == list(w.index)
    np.testing.assert_allclose(w.graph.sparse.toarray(), w.sparse.toarray())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kind": "knn", **XY}, OptionError, "k="),
        ({"kind": "knn", "k": 42, **XY}, DataError, "Lower k"),
        ({"kind": "delauney", **XY}, OptionError, "Did you mean 'delaunay'"),
        ({"style": "R", **XY}, OptionError, "W, B, C, U, S"),
        ({}, DataError, "coords="),
    ],
)
def test_arguments_are_checked(options, error, message):
    with pytest.raises(error, match=message):
        sre.spatial_weights(LATTICE, **options)
