"""The means, outlines, gaps and next sites of an assessment, on synthetic sites."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot
from scipy.spatial import KDTree

import spatialreg_env as sre
from spatialreg_env.assessment.report import figures
from spatialreg_env.cli import main
from spatialreg_env.errors import DataError, OptionError
from tests.support import cored_site, quiet, synthetic_site

EAST, NORTH = 500_000, 2_200_000
HOSTILE = "=<i>$a$"
QUICK = {"coords": ("x", "y"), "crs": 32614, "folds": 2, "cell": 100, "models": ["lm"]}

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.SpatialRegWarning")


def box(west, south, east, north):
    return shapely.box(EAST + west, NORTH + south, EAST + east, NORTH + north)


ZONES = geopandas.GeoDataFrame(
    {"Owner": list("abcde"), "Plot name": ["West", HOSTILE, "West", None, "Far"]},
    geometry=[
        box(0, 0, 500, 1000),
        box(600, 600, 1000, 1000),
        box(1, 1, 9, 9),
        box(-500, 0, 500, 1000),
        box(2500, 0, 3000, 1000),
    ],
    crs=32614,
)


@pytest.fixture(scope="module")
def result():
    options = QUICK | {"models": ["bayes"], "boundary": box(0, 0, 3000, 1000)}
    with quiet():
        return sre.assess(synthetic_site(), "Cd", limit=1, zones=ZONES.to_crs(4326), **options)


def test_the_means_are_those_of_the_map_and_of_the_samples(result):
    means, site = result.means, synthetic_site()
    assert means.index.tolist() == ["whole site", "West", HOSTILE, "West (2)", "4", "Far"]
    west = means.loc["West"]
    assert west["model_mean"] == pytest.approx(float(result.map["mean"][:, :5].mean()))
    classical = sre.ucl(site[site.x < EAST + 500], "Cd").iloc[0]
    assert west[["samples", "classical_mean", "classical_ucl"]].tolist() == pytest.approx(
        classical[["n", "mean", "ucl"]].tolist()
    )
    x, y = np.mgrid[5:500:10, 5:1000:10]
    truth = np.exp(2 * np.exp(-((x - 800) ** 2 + (y - 800) ** 2) / 1.5e5) - 1 + 0.25**2 / 2).mean()
    assert truth < west["model_ucl"] < 1.3 * truth
    assert means.loc[["West", HOSTILE], "model_verdict"].tolist() == ["under", "over"]


def test_ground_that_is_not_mapped_never_passes(result):
    means = result.means
    assert means.loc["whole site", "unmapped"] == pytest.approx(
        float(result.map["untrusted"].mean()), abs=1e-4
    )
    assert means.loc["4", "unmapped"] == pytest.approx(0.5, abs=0.01)
    assert means.loc["4", "model_ucl"] < 1
    assert set(means.loc[["whole site", "West (2)", "4", "Far"], "model_verdict"]) == {"uncertain"}
    assert "not mapped" in means.loc["4", "note"]
    for zone in ("West (2)", "Far"):
        assert "no mapped cell" in means.loc[zone, "note"]
        assert "Too few samples" in means.loc[zone, "note"]


def test_grey_cells_are_uncertain_and_the_next_sites_lie_there(result):
    over, uncertain, clean = result.outlines.geometry
    x, y = np.meshgrid(result.map["x"], result.map["y"])
    assert shapely.contains_xy(uncertain, x, y)[result.map["untrusted"] == 1].all()
    assert over.contains(shapely.Point(EAST + 810, NORTH + 810))
    assert clean.contains(shapely.Point(EAST + 310, NORTH + 310))
    assert result.outlines["area"].sum() == pytest.approx(3e6, rel=2e-3)
    assert result.next_sites.within(uncertain).all()
    assert list(result.next_sites) == ["id", "x", "y", "p_exceed", "geometry"]
    figure = sre.plot.outlines(result.outlines, zones=ZONES.set_index("Owner"))
    assert [text.get_text() for text in figure.axes[0].texts] == list("abcde")
    pyplot.close(figure)


def test_a_side_is_that_of_the_whole_site_and_not_of_its_mapped_part(result):
    # The plume is at x = 800 of 3000, and the east is greyed out.
    assert result.hotspots["side"][0] == "NW"


def test_the_gaps_are_those_of_a_fine_grid(result):
    x, y = np.mgrid[0:3001:10, 0:1001:10].reshape(2, -1)
    distances = KDTree(synthetic_site()[["x", "y"]]).query(np.c_[x + EAST, y + NORTH])[0]
    assert result.gaps["largest_radius"] == pytest.approx(distances.max(), rel=0.01)
    assert result.gaps["hit_radius"] == pytest.approx(np.quantile(distances, 0.95), rel=0.01)


def test_a_cluster_on_the_plume_is_named():
    site = synthetic_site()
    random = np.random.default_rng(0)
    x, y = random.normal([EAST + 800, NORTH + 800], 20, (20, 2)).T
    cluster = pd.DataFrame({"x": x, "y": y, "Cd": random.lognormal(1, 0.25, 20)})
    means = sre.assess(pd.concat([site, cluster], ignore_index=True), "Cd", **QUICK).means
    assert "clustered" in means["note"].iloc[0]
    assert "model_verdict" not in means


def test_with_nothing_uncertain_the_sites_follow_the_chance():
    clean = sre.assess(synthetic_site(), "Cd", limit=1000, next_sites=3, **QUICK)
    assert clean.outlines["share"].tolist() == [0, 0, 1]
    assert len(clean.next_sites) == 3


def test_with_depths_a_core_counts_once_over_the_mapped_layers():
    cores = cored_site(np.random.default_rng(1), cores=20, edges=(0, 0.5, 1, 2), cell=20)[0]
    options = {"models": ["lm"], "folds": 2, "cell": 20, "depths": [0, 0.5, 1.25]}
    result = sre.assess(cores, "lead", limit=200, depth=("top", "bottom"), **options)
    site = result.means.iloc[0]
    by_depth = cores.groupby("top")["lead"].mean()
    assert site["samples"] == 20
    assert site["classical_mean"] == pytest.approx(np.average(by_depth, weights=[2, 2, 1]))
    by_layer = result.map["mean"].mean(["x", "y"])
    assert site["model_mean"] == pytest.approx(np.average(by_layer, weights=[2, 3]))


def test_the_command_writes_the_means_and_the_outlines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(figures, "picture_of", lambda *_, **__: figures.Picture("", "", "", False))
    synthetic_site().to_csv("lab.csv", index=False)
    ZONES.rename(columns={"Plot name": "Use"}).to_file("plots.gpkg")
    flags = "--value Cd --limit 1 --crs 32614 --models lm --folds 2 --cell 100 --quiet"
    assert main(f"assess lab.csv {flags} --zones plots.gpkg --zone-name Use".split()) == 0
    assert pd.read_csv("report/means.csv")["zone"][2] == f"'{HOSTILE}"
    page = (tmp_path / "report/report.html").read_text("utf-8")
    assert "=&lt;i&gt;$a$" in page
    assert "<i>" not in page
    assert "zones=zones" in page
    assert geopandas.read_parquet("report/input_zones.parquet")["name"][1] == HOSTILE
    saved = geopandas.read_file("report/Cd_outlines.gpkg")
    assert saved["area"].tolist() == pytest.approx(saved.area.tolist(), rel=2e-3)
    assert "<name>uncertain</name>" in (tmp_path / "report/Cd_outlines.kml").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"zones": ZONES, "zone_name": "Ownr"}, DataError, "Did you mean 'Owner'"),
        ({"zone_name": "Owner"}, OptionError, "Give zones= too"),
        ({"zones": ZONES.centroid}, DataError, "no polygons"),
        ({"zones": ZONES.translate(9e4)}, DataError, "No zone touches"),
        ({"zones": ["Owner"]}, DataError, "takes one or more polygons"),
    ],
)
def test_bad_zones_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        sre.assess(synthetic_site(), "Cd", **QUICK, **options)
