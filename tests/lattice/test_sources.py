"""Weights from polygons, distances, matrices, libpysal and GAL files."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.graph import Graph
from scipy import sparse
from scipy.spatial import distance_matrix

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, DataWarning, TooLargeError
from spatialreg_env.lattice import neighbours
from tests.support import squares

GAL = "0 5 plots id\n2 2\n1 3\n1 1\n2\n3 2\n2 5\n4 0\n\n5 1\n3\n"
CHAIN = [[0, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 1, 0, 0, 1], [0] * 5, [0, 0, 1, 0, 0]]


def test_queen_and_rook():
    assert [
        sre.spatial_weights(squares(4), kind).sparse.nnz for kind in ("rook", "queen", None)
    ] == [48, 84, 84]
    # Bricks share borders but no vertex; the last polygon is far away.
    shapes = shapely.box([0, 1, 9], [0, 1, 9], [2, 3, 10], [1, 2, 10])
    w = sre.spatial_weights(geopandas.GeoDataFrame(geometry=shapes, index=list("abc")), "rook")
    assert w.sparse.nnz == 2
    assert w.islands == ["c"]
    with pytest.raises(DataError, match="needs polygons"):
        sre.spatial_weights(sre.datasets.meuse(), "queen")


def test_the_default_band_is_the_smallest_without_islands(meuse):
    w = sre.spatial_weights(meuse, "distance_band")
    assert w.islands == []
    distances = distance_matrix(meuse[["x", "y"]], meuse[["x", "y"]])
    widest_gap = np.sort(distances, axis=1)[:, 1].max()
    assert w.sparse.nnz == (distances <= widest_gap).sum() - 155
    assert (
        len(sre.spatial_weights(meuse, "distance_band", distance=0.999 * widest_gap).islands) == 1
    )


def test_inverse_distance_stays_finite_for_replicates():
    data = pd.DataFrame({"x": [0, 0, 2, 6], "y": 0})
    w = sre.spatial_weights(data, "inverse_distance", style="B", coords=("x", "y"))
    np.testing.assert_allclose(w.sparse.toarray()[0], [0, 0, 1 / 4, 1 / 12])


def test_all_pairs(meuse):
    w = sre.spatial_weights(meuse, "all_pairs")
    np.testing.assert_allclose(w.sparse.toarray(), (1 - np.eye(155)) / 154)
    with pytest.raises(DataError, match="same for any arrangement"):
        sre.moran(meuse.zinc, w)
    with pytest.raises(TooLargeError, match="knn"):
        sre.spatial_weights(
            pd.DataFrame({"x": range(100_000), "y": 0}), "all_pairs", coords=("x", "y")
        )


def test_a_new_point_gets_the_links_that_it_would_have_as_a_site():
    random = np.random.default_rng(0)
    sites, targets = random.uniform(size=(80, 2)), random.uniform(-0.1, 1.1, size=(60, 2))
    rows, columns = neighbours.natural_neighbours(sites, targets)
    for i, target in enumerate(targets):
        assert set(columns[rows == i]) == set(
            neighbours.delaunay(np.vstack([sites, target]))[[80]].indices
        )


@pytest.mark.parametrize(
    ("style", "libpysal_style"), [("W", "R"), ("U", "D"), ("S", "V"), ("B", "B")]
)
def test_libpysal_objects_and_their_names_for_the_styles(meuse, style, libpysal_style):
    data = meuse.set_axis([f"s{i}" for i in range(155)])
    graph = Graph.build_knn(data.geometry, k=4)
    before = graph.sparse.toarray()
    for source in (graph, graph.to_W()):
        w = sre.spatial_weights(source, style=style)
        np.testing.assert_allclose(
            w.sparse.toarray(), graph.transform(libpysal_style).sparse.toarray()
        )
        expected = sre.moran(data.zinc, sre.spatial_weights(data, "knn", k=4, style=style)).z
        assert sre.moran(data.zinc[::-1], w).z == pytest.approx(expected)
    np.testing.assert_array_equal(graph.sparse.toarray(), before)


def test_a_matrix_is_checked_and_not_changed():
    given = sparse.csr_array(np.add(CHAIN, np.eye(5)))
    with pytest.warns(DataWarning, match="own neighbour"):
        assert sre.spatial_weights(given, style="B").sparse.toarray().tolist() == CHAIN
    assert given.sum() == 11
    for bad in (-np.array(CHAIN), np.full((2, 2), np.nan), np.ones((5, 2))):
        with pytest.raises(DataError, match="matrix has"):
            sre.spatial_weights(bad)


@pytest.mark.parametrize(
    "raw",
    [
        GAL.encode(),
        GAL.replace("\n", "\r\n").encode("utf-8-sig"),
        GAL.replace("plots", "año").encode("cp1252"),
        GAL.encode("utf-16"),
        GAL.encode("utf-16-be"),
        GAL.replace("0 5 plots id", "5").replace("\n\n", "\n").replace(" ", "\t").encode(),
    ],
)
def test_gal_files_as_people_save_them(raw, tmp_path):
    (tmp_path / "w.gal").write_bytes(raw)
    w = sre.spatial_weights(tmp_path / "w.gal", style="B")
    assert w.sparse.toarray().tolist() == CHAIN
    assert w.islands == [4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the header"),
        ("x,y\n1,2\n", "line 1: the header"),
        (GAL[:-7], "promises 5 units"),
        (GAL.replace("2 5", "2 7"), "line 6.*no entry of their own: 7"),
        (GAL.replace("1 3", "1 3 5"), "line 2.*does not list 2"),
    ],
)
def test_a_broken_gal_file_names_the_line(text, message, tmp_path):
    (tmp_path / "w.gal").write_text(text)
    with pytest.raises(DataError, match=message):
        sre.spatial_weights(str(tmp_path / "w.gal"))


@pytest.mark.filterwarnings("ignore:No neighbours")
def test_gal_ids_are_matched_with_the_index_or_refused(tmp_path):
    (tmp_path / "w.gal").write_text(GAL)
    w, values = sre.spatial_weights(tmp_path / "w.gal"), pd.Series([1.0, 2, 4, 3, 9])
    by_id = values.set_axis(["01", "02", "03", "04", "05"])[::-1]
    first, second = (sre.local_moran(v, w, permutations=0).statistic for v in (by_id, values))
    np.testing.assert_allclose(first[::-1], second)
    with pytest.raises(DataError, match="set the index"):
        sre.moran(values[::-1], w)


def test_part_of_a_table_is_not_guessed_onto_ids_from_1(tmp_path):
    (tmp_path / "w.gal").write_text(GAL)
    with pytest.raises(DataError, match="for certain"):
        sre.moran(pd.Series([1.0, 2, 4, 3, 9])[1:], sre.spatial_weights(tmp_path / "w.gal"))


def test_standardised_links_are_recovered_for_the_other_styles(meuse):
    w = sre.spatial_weights(meuse, "distance_band")
    np.testing.assert_allclose(
        sre.moran_by_style(meuse.zinc, sre.spatial_weights(w.graph)),
        sre.moran_by_style(meuse.zinc, w),
    )


def test_a_polygon_with_a_spike_is_still_a_neighbour():
    spiked = shapely.Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (0, 1)])
    assert (
        sre.spatial_weights(
            geopandas.GeoDataFrame(geometry=[spiked, shapely.box(1, 0, 2, 1)])
        ).sparse.nnz
        == 2
    )


def test_symmetrized_nearest_neighbours_reach_a_new_point_both_ways(meuse):
    w = sre.spatial_weights(meuse[1:], "knn", k=2).symmetrized()
    whole = sre.spatial_weights(meuse, "knn", k=2).symmetrized()
    assert set(
        unwrap(w).rule.towards(unwrap(whole).sites[[0]], unwrap(w).sites).indices + 1
    ) == set(whole.sparse[[0]].indices)
