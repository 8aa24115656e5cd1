"""The outlines against a synthetic truth, a closed form, and the files read back."""

from xml.etree import ElementTree

import geopandas
import numpy as np
import pytest
import shapely
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import OptionError, PredictionWarning
from tests.support import cored_site, holds, polluted_site, quiet

MODEL = sre.VariogramModel("exponential", psill=0.5, range=30, nugget=0.09)
SAMPLES, CELLS = polluted_site(np.random.default_rng(0), 100, noise=0.3, cell=5)
FIT = sre.krige("log(lead) ~ x", SAMPLES, model=MODEL)


def outlines_of(fit=FIT, cells=CELLS, **options):
    with quiet():
        return sre.remediation(fit, cells, **{"limit": 100, "draws": 200} | options)


def test_the_zones_share_out_the_site():
    outlines = outlines_of()
    assert outlines["zone"].tolist() == ["over", "uncertain", "clean"]
    assert outlines.is_valid.all() and (outlines["share"] > 0.02).all()
    assert outlines.union_all().equals(shapely.box(0, 0, 100, 100))
    np.testing.assert_allclose(outlines["area"], outlines.geometry.area, rtol=3e-3)
    assert outlines.geometry.area.sum() == pytest.approx(1e4)


def test_the_statement_holds_in_the_stated_share_of_other_drawn_maps():
    outlines = outlines_of(draws=2000).set_index("zone").geometry
    with quiet():
        is_over = FIT.simulate(CELLS, 2000, noise=False, seed=9) > 100
    are_right = is_over[CELLS.within(outlines["over"])].all()
    are_right &= ~is_over[CELLS.within(outlines["clean"])].any()
    assert are_right.mean() == pytest.approx(0.9, abs=0.025)


def test_the_statement_holds_on_synthetic_sites():
    held = 0
    for seed in range(25):
        samples, cells = polluted_site(np.random.default_rng(seed), 60, noise=0.3, cell=10)
        fit = sre.krige("log(lead) ~ x", samples, model=MODEL)
        held += holds(outlines_of(fit, cells), cells, 100)
    assert held >= 20


def test_for_a_straight_line_the_uncertain_strip_is_the_confidence_interval_of_its_crossing():
    samples = SAMPLES.assign(lead=SAMPLES.x + np.random.default_rng(0).normal(0, 12, 100))
    fit, cells = (
        sre.lm("lead ~ x", samples),
        sre.grid(shapely.box(30, 0, 70, 1), cell=0.1, crs=32630),
    )
    predicted = fit.predict(cells)
    is_unsure = (predicted["mean"] - 50).abs() < stats.t.ppf(0.95, 98) * predicted["se"]
    uncertain = outlines_of(fit, cells, limit=50, draws=3000)["share"][1]
    assert uncertain == pytest.approx(is_unsure.mean(), rel=0.1)


def test_more_confidence_leaves_more_uncertain():
    lower, higher = (outlines_of(confidence=level, draws=500).geometry[1] for level in (0.6, 0.99))
    assert higher.contains(lower) and higher.area > 1.1 * lower.area


def test_ground_that_is_not_predicted_or_far_from_samples_is_never_clean():
    cells = sre.grid(shapely.box(0, 0, 300, 100), cell=10, crs=32630).assign(wet=0.5)
    cells.loc[0, "wet"] = np.nan
    samples = SAMPLES.assign(wet=np.arange(100) % 2)
    outlines = outlines_of(sre.krige("log(lead) ~ wet", samples, model=MODEL), cells, limit=1e6)
    assert outlines.geometry[0].is_empty
    assert cells[(cells.x > 150) | cells.wet.isna()].within(outlines.geometry[1]).all()
    assert cells[cells.x.between(10, 90)].within(outlines.geometry[2]).all()


def test_layers_have_volumes_and_their_own_folders(tmp_path):
    cores, cells = cored_site(np.random.default_rng(1), cores=20, cell=20)
    model = sre.VariogramModel("exponential", psill=0.8, range=25, vertical_range=0.7, nugget=0.09)
    fit = sre.krige("log(lead) ~ depth", cores, model=model, depth=("top", "bottom"))
    outlines = outlines_of(fit, cells, limit=300, path=tmp_path / "dig.kml")
    assert len(outlines) == 15 and outlines["volume"].sum() == pytest.approx(2e4, rel=3e-3)
    np.testing.assert_allclose(
        outlines["volume"], outlines["area"] * (outlines.bottom - outlines.top)
    )
    clean = outlines.query("zone == 'clean'")["share"]
    assert clean.iloc[-1] > clean.iloc[0]
    assert len(ElementTree.parse(tmp_path / "dig.kml").findall(".//{*}Folder")) == 5


@pytest.mark.parametrize("ending", ["gpkg", "kml"])
def test_a_file_reads_back_in_its_place(ending, tmp_path):
    name, path = "<b>lead</b> & co", tmp_path / f"dig.{ending}"
    fit = sre.krige(f"log(`{name}`) ~ x", SAMPLES.rename(columns={"lead": name}), model=MODEL)
    outlines = outlines_of(fit, path=path)
    read = geopandas.read_file(path).to_crs(outlines.crs)
    assert read.symmetric_difference(outlines.geometry).area.max() < 2
    assert ending == "gpkg" or ("&lt;b>" not in path.read_text() and "<b>" not in path.read_text())
    with pytest.raises(OptionError, match="overwrite=True"):
        outlines_of(fit, path=path)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"confidence": 0.2}, "too low"),
        ({"draws": 10}, "50"),
        ({"path": "dig.shp"}, ".gpkg or .kml"),
    ],
)
def test_bad_input(options, text):
    with pytest.raises(OptionError, match=text):
        outlines_of(**options)


def test_ground_is_not_called_clean_in_silence_where_scatter_is_taken_for_noise():
    scattered = SAMPLES.assign(lead=np.random.default_rng(1).lognormal(3, 0.8, len(SAMPLES)))
    noisy = sre.VariogramModel("exponential", psill=0.005, range=30, nugget=0.6)
    for fit, reason in [
        (sre.lm("log(lead) ~ 1", scattered), "all scatter about its trend"),
        (sre.krige("log(lead) ~ 1", scattered, model=noisy), "% of single samples"),
    ]:
        with pytest.warns(PredictionWarning, match=reason):
            assert sre.remediation(fit, CELLS, limit=40, draws=100)["share"].iloc[2] > 0.9


def test_a_limit_may_state_its_unit():
    fit = sre.krige("log(lead) ~ x", SAMPLES.assign(lead_unit="mg/kg"), model=MODEL)
    assert outlines_of(fit, limit="100000 ug/kg")["area"].equals(outlines_of()["area"])
