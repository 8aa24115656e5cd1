"""`assess` on synthetic sites whose truth is known."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.special import ndtr

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.assessment import candidates, lineup, ranking
from spatialreg_env.errors import DataError, DataWarning, FitError, FitWarning, OptionError
from tests.support import quiet, synthetic_site

PLACE = {"coords": ("x", "y"), "crs": 32614}
QUICK = PLACE | {"folds": 3, "cell": 60, "models": ["lm"]}
SQUARE = shapely.box(500_000, 2_200_000, 501_000, 2_201_000)

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.SpatialRegWarning")


@pytest.fixture(scope="module")
def result():
    with quiet():
        return sre.assess(
            synthetic_site(), "Cd", limit=1, boundary=SQUARE, folds=3, cell=50, **PLACE
        )


def test_it_finds_the_plume_and_its_area(result):
    x, y = np.meshgrid(*[np.arange(5, 1000, 10)] * 2)
    truth = 1e6 * ndtr((2 * np.exp(-((x - 800) ** 2 + (y - 800) ** 2) / 1.5e5) - 1) / 0.25).mean()
    assert result.area.lower < truth < result.area.upper
    assert result.beats_mean
    assert result.hotspots["side"].tolist() == ["NE"]
    assert "in the north-east" in " ".join(str(result).split())
    assert result.next_sites.within(SQUARE).all()
    assert result.next_sites.within(result.outlines.set_index("zone").geometry["uncertain"]).all()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_ranking_is_that_of_compare(result):
    table = result.comparison
    assert table["kind"].iloc[0] == "bayes"
    assert set(table["kind"]) == {"mean", *lineup.KINDS}
    assert table["cv_crps"][1:].dropna().round(8).is_monotonic_increasing
    assert set(table.loc[table["status"] == "skipped", "kind"]) == {"glmm", "gamm"}
    fits = {"best": result.best, "LM": sre.lm("log(Cd) ~ x + y", unwrap(result.best).data)}
    again = sre.compare(fits, folds=result.validation.table["fold"])["cv_crps"]
    assert again.tolist() == pytest.approx(
        [table["cv_crps"].iloc[0], table.loc["LM, lognormal", "cv_crps"]]
    )


def test_it_says_when_nothing_beats_the_mean():
    with pytest.warns(FitWarning, match="better than the plain mean"):
        assessment = sre.assess(synthetic_site(1, strength=0), "Cd", limit=0.5, **QUICK)
    assert not assessment.beats_mean
    assert "cannot tell" in str(assessment)


def test_without_a_boundary_a_hull_holds_every_sample_but_a_stray():
    data = synthetic_site()
    data.loc[7, "x"] += 90_000
    with pytest.warns(DataWarning, match=r"buffered hull.*rows: 7"):
        assessment = sre.assess(data, "Cd", **QUICK)
    hull = shapely.from_wkt(assessment.map.attrs["boundary"])
    assert shapely.contains_xy(hull, data.x, data.y).tolist() == [i != 7 for i in range(60)]
    assert assessment.area is None
    assert "p_exceed" not in assessment.map


def test_a_failing_candidate_is_listed_and_the_run_goes_on(monkeypatch):
    def fit(self, samples, real=candidates.Candidate.fit):
        if self.name == "LM, lognormal":
            raise FitError("It broke.")
        return real(self, samples)

    monkeypatch.setattr(candidates.Candidate, "fit", fit)
    table = sre.assess(synthetic_site(), "Cd", **QUICK).comparison
    assert table.loc["LM, lognormal", ["status", "note"]].tolist() == ["failed", "It broke."]
    assert table["status"].iloc[0] == "ok"


def test_covariates_count_where_the_grid_has_them(meuse):
    grid = sre.datasets.meuse_grid()[:600]
    # Only the grid has this class, so fixed factors cannot map it, and a mixed model must.
    grid["ffreq"] = grid["ffreq"].astype(int).astype(str).where(grid.index > 50, "4")
    with pytest.warns(DataWarning, match="not used.*elev"):
        assessment = sre.assess(
            meuse,
            "zinc",
            covariates=["dist", "ffreq", "elev"],
            grid=grid,
            folds=3,
            models=["lm", "glmm"],
        )
    assert assessment.best.formula.endswith("x + y + dist + (1 | ffreq)")
    assert int(assessment.map["mean"].count()) == 600
    assert any("No sample lies in class 4 of ffreq" in note for note in assessment.notes)


def test_degrees_give_the_answer_of_metres():
    data = synthetic_site()
    points = geopandas.GeoSeries.from_xy(data.x, data.y, crs=32614).to_crs(4326)
    degrees = data.assign(x=points.x, y=points.y)
    metres, from_degrees = (
        sre.assess(d, "Cd", limit=1, **QUICK | {"crs": c})
        for d, c in ((data, 32614), (degrees, 4326))
    )
    assert from_degrees.area.area == pytest.approx(metres.area.area, rel=0.01)
    assert from_degrees.next_sites.crs.to_epsg() == 4326
    np.testing.assert_allclose(
        from_degrees.best.predict(degrees)["mean"], metres.best.predict(data)["mean"], rtol=1e-3
    )


def test_many_contaminants_of_which_one_has_nothing_detected():
    data = synthetic_site().assign(Hg=0.1, Hg_censored=True)
    data["Pb"] = (30 * data["Cd"]).where(data.index > 2, 0)
    with pytest.warns(DataWarning, match="Hg was not assessed"):
        assessments = sre.assess(data, ["Cd", "Hg", "Pb"], limit={"Cd": 1}, **QUICK)
    assert list(assessments) == list(assessments.best) == ["Cd", "Pb"]
    assert "0 detected values" in assessments.failed["Hg"]
    pd.testing.assert_frame_equal(
        assessments["Cd"].comparison, sre.assess(data, "Cd", limit=1, **QUICK).comparison
    )
    assert (assessments["Pb"].comparison["status"] == "ok").all()


def test_a_group_counts_only_if_the_map_knows_it():
    data = synthetic_site(strength=0)
    data["plot"] = (data.x - 500_000) // 250
    data["Cd"] *= np.exp(data["plot"] % 2)
    plots = geopandas.GeoDataFrame(
        {"plot": range(4)},
        geometry=[
            shapely.box(5e5 + 250 * i, 22e5, 5e5 + 250 * (i + 1), 2_201_000) for i in range(4)
        ],
        crs=32614,
    )
    options = QUICK | {"models": ["glmm"], "group": "plot"}
    blind, informed = (
        sre.assess(data, "Cd", boundary=boundary, **options) for boundary in (SQUARE, plots)
    )
    assert blind.comparison["gain"].iloc[0] < 0.2 < 0.4 < informed.comparison["gain"].iloc[0]
    assert informed.map["mean"].max() > 2 * informed.map["mean"].min()


def test_layers_at_one_place_are_not_pooled_in_silence():
    data = synthetic_site()
    with pytest.warns(DataWarning, match=r"share a place \(depth\)"):
        sre.assess(
            pd.concat([data.assign(depth=1), data.assign(depth=2, Cd=data.Cd / 8)]), "Cd", **QUICK
        )
    with pytest.raises(DataError, match="several substances"):
        sre.assess(pd.concat([data.assign(analyte="Cd"), data.assign(analyte="Zn")]), "Cd", **QUICK)


def test_only_samples_in_the_area_count_as_measured_there():
    data, west = synthetic_site(), shapely.box(500_000, 2_200_000, 500_300, 2_201_000)
    text = " ".join(str(sre.assess(data, "Cd", limit=1.5, boundary=west, **QUICK)).split())
    inside = (data.x < 500_360).sum()
    assert f"over the limit: 0 of {inside}." in text
    assert f"Outside it: {(data.Cd > 1.5).sum()} of {60 - inside}." in text


def test_twins_are_left_out_together():
    data = synthetic_site()
    both = pd.concat([data, data.assign(x=data.x + 1)])
    clumps = ranking.clumps_of(
        geopandas.GeoDataFrame(geometry=shapely.points(both[["x", "y"]].to_numpy())), 20
    )
    assert (clumps[:60] == clumps[60:]).mean() > 0.95
    assert clumps.max() > 40


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda d: d[:10], {}, DataError, "15 or more places"),
        (lambda d: d.assign(y=d.x), {}, DataError, "on a line"),
        (lambda d: d.assign(Cd=d.Cd.where(d.index != 4, -99)), {}, DataError, "-99 in row 4"),
        (lambda d: d.rename(columns={"Cd": "CD"}), {}, DataError, "Did you mean 'CD'"),
        (lambda d: d, {"limit": [1, 2]}, OptionError, "2 limits"),
        (lambda d: d, {"models": ["forest"]}, OptionError, "Choose from"),
        (lambda d: d, {"boundary": shapely.box(0, 0, 900, 900)}, DataError, "No sample is near"),
    ],
)
def test_bad_input(change, options, error, message):
    with pytest.raises(error, match=message):
        sre.assess(change(synthetic_site()), "Cd", **QUICK | options)


def test_a_rival_is_mapped_only_if_it_is_clearly_better():
    """The default takes a covariate as a straight line, and here its effect is a wave."""
    random = np.random.default_rng(0)
    site = synthetic_site(strength=0, n=100).assign(a=random.uniform(0, 1, 100))
    site["Cd"] *= np.exp(1.5 * np.sin(6 * site["a"] + 1.5))
    cells = sre.grid(SQUARE, cell=100, crs=32614).assign(a=0.5)
    options = {"covariates": "a", "grid": cells, "folds": 3, **PLACE}
    table = sre.assess(site, "Cd", models=["bayes", "gam"], **options).comparison
    assert table["kind"].iloc[0] == "gam"
    assert "bayes" in set(table["kind"])


def test_the_first_sentence_says_that_there_is_no_pattern():
    options = {"models": ["bayes"], "folds": 3, "cell": 100, **PLACE}
    assessment = sre.assess(synthetic_site(1, strength=0), "Cd", limit=0.5, **options)
    assert assessment.comparison["kind"].iloc[0] == "bayes"
    assert "plain mean" in " ".join(str(assessment).split()).split(". ")[0]


@pytest.mark.parametrize(("share", "mapped"), [(0.03, "kriging"), (0.1, "mean")])
def test_a_model_that_takes_many_non_detects_at_their_limits_is_never_mapped(share, mapped):
    site = synthetic_site()
    floor = site["Cd"].quantile(share)
    site = site.assign(Cd=site["Cd"].clip(lower=floor), Cd_censored=site["Cd"] < floor)
    table = sre.assess(site, "Cd", models=["kriging"], folds=3, cell=100, **PLACE).comparison
    assert table["kind"].iloc[0] == mapped
    assert table["cv_crps"].idxmin().startswith("Kriging")
    assert ("never mapped" in table.loc["Kriging, lognormal", "note"]) == (mapped == "mean")


def test_ground_far_from_every_sample_is_grey_and_counts_in_no_area():
    wide = shapely.box(500_000, 2_200_000, 503_000, 2_201_000)
    options = {"models": ["bayes"], "folds": 3, "cell": 100, "boundary": wide, **PLACE}
    assessment = sre.assess(synthetic_site(), "Cd", limit=1, **options)
    risk = assessment.map
    assert risk["mean"].sel(x=slice(None, 501_100)).notnull().all()
    assert risk["untrusted"].sel(x=slice(501_700, None)).all()
    assert (risk["p_exceed"].isnull() == risk["untrusted"]).all()
    assert assessment.area.total == pytest.approx(100**2 * int(risk["mean"].count()))
    assert assessment.area.share == pytest.approx(float(risk["p_exceed"].mean()))
    assert "could not be mapped" in " ".join(str(assessment).split())
    assert (assessment.next_sites["x"] > 501_700).any()
    labels = [text.get_text() for text in sre.plot.map(risk).axes[0].get_legend().get_texts()]
    assert "Too far from the samples to tell" in labels


def test_a_class_of_one_sample_does_not_cost_the_default_model():
    site = synthetic_site().assign(soil=["peat"] + ["clay"] * 59)
    cells = sre.grid(SQUARE, cell=100, crs=32614).assign(soil="clay")
    assessment = sre.assess(
        site, "Cd", covariates="soil", grid=cells, models=["bayes"], folds=3, **PLACE
    )
    assert assessment.comparison["kind"].iloc[0] == "bayes"
    assert any("soil was not used" in note for note in assessment.notes)
