"""The application: R's fits, the paper's findings, and other people's tables."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, FitWarning, OptionError, PredictionWarning
from tests.support import ROOT, quiet

METALS = ["Cd", "Cu", "Cr", "Ni", "Pb", "Zn"]
SAMPLES = sre.datasets.mezquital_synthetic()
DISTRICTS = sre.datasets.mezquital_synthetic_districts()
R = json.loads((ROOT / "tests/reference/mezquital.json").read_text())
# PQL has several fixed points here. R's gamm ends at the one with these smooths straight.
STRAIGHT_IN_R = {
    "Cu inverse_gaussian GAMM": "Cu ~ s(lon) + lat + (1 | district)",
    "Pb gamma GAMM": "Pb ~ lon + s(lat) + (1 | district)",
    "Pb inverse_gaussian GAMM": "Pb ~ lon + s(lat) + (1 | district)",
}


@pytest.fixture(scope="module")
def study():
    with pytest.warns(FitWarning, match="Zn gamma GLMM"):
        return sre.contaminant_study(
            SAMPLES,
            METALS,
            group="district",
            limits=sre.datasets.limits(),
            boundary=DISTRICTS,
            cells=2000,
        )


def says_synthetic(figure):
    return any("synthetic" in text.get_text().lower() for text in figure.findobj(Text))


@pytest.mark.parametrize("name", [name for name in R if name not in ("source", *STRAIGHT_IN_R)])
def test_fits_agree_with_r(study, name):
    fit = study.fits[tuple(name.split())]
    assert fit.converged
    tolerance = 1e-4 if "aic" in R[name] else 1e-3  # R stops PQL at a change of 0.1 %.
    assert fit.fittedvalues.tolist() == pytest.approx(R[name]["fitted"], rel=tolerance)
    if "aic" in R[name]:
        assert fit.aic == pytest.approx(R[name]["aic"][0], abs=0.01)


@pytest.mark.parametrize("name", STRAIGHT_IN_R)
def test_where_r_ends_elsewhere_its_fit_is_ours_with_a_straight_line(study, name):
    key = tuple(name.split())
    straight = sre.gamm(
        STRAIGHT_IN_R[name], SAMPLES, family=key[1], link="identity", shift=3, method="pql"
    )
    assert straight.fittedvalues.tolist() == pytest.approx(R[name]["fitted"], rel=1e-3)
    assert study.fits[key].deviance < straight.deviance


def test_additive_models_beat_linear_ones_on_aic_with_two_exceptions(study):
    aic = study.models["aic"].unstack()
    lm = aic["LM"].dropna().droplevel("family")
    skewed = aic.drop("gaussian", level="family")
    assert (skewed["GAM"].sub(lm, level="contaminant") < 0).all()
    exceptions = skewed.index[skewed["GAM"] > skewed["GLM"]].tolist()
    assert exceptions == [("Cu", "inverse_gaussian"), ("Zn", "inverse_gaussian")]
    # Both come from R's way of treating the scale of an inverse Gaussian GAM.
    common = study.models["aic_common"].drop("gaussian", level="family").unstack()
    assert (common["GAM"] < common["GLM"]).all()


def test_mixed_and_additive_models_leave_less_autocorrelation_unless_they_collapse(study):
    moran = study.models["moran"].drop("gaussian", level="family").abs().unstack()
    gain = moran[["GLMM", "GAM", "GAMM"]].rsub(moran["GLM"], axis=0)
    assert (gain > -1e-3).all(axis=None)
    assert (gain > 0.01).sum().to_dict() == {"GLMM": 5, "GAM": 12, "GAMM": 10}


def test_the_exploratory_table(study):
    row = study.exploration.loc["Zn"]
    assert row[["min", "median", "max"]].tolist() == [0.3, 3.5, 80.7]
    assert row["shapiro_p"] == pytest.approx(stats.shapiro(SAMPLES["Zn"]).pvalue, rel=1e-6, abs=0)
    transformed, power = stats.boxcox(SAMPLES["Zn"] + 3)
    assert row["lambda"] == pytest.approx(power, abs=0.006)
    assert row["shapiro_p_boxcox"] == pytest.approx(stats.shapiro(transformed).pvalue, rel=0.05)
    assert any("Cd, Cr" in note and "lambda" in note for note in study.notes)


def test_mse_is_given_on_both_scales(study):
    row, y = study.models.loc["Cd", "gamma", "GLM"], SAMPLES["Cd"] + 3
    mean = np.array(R["Cd gamma GLM"]["fitted"])
    assert row["mse"] == pytest.approx(((y - mean) ** 2).mean(), rel=1e-4)
    assert row["mse_deviance"] == pytest.approx(
        2 * (y / mean - 1 - np.log(y / mean)).mean(), rel=1e-4
    )
    assert study.models.xs("GLMM", level="model")["aic"].isna().all()


def test_shares_are_in_measured_units(study):
    places = study.grid.to_crs(4326).geometry
    plane = np.linalg.lstsq(SAMPLES[["lon", "lat"]].assign(one=1), SAMPLES["Ni"], rcond=None)[0]
    share = 100 * (plane[0] * places.x + plane[1] * places.y + plane[2] > 2).mean()
    assert study.shares.loc[("Ni", "gaussian", "LM"), "percent_over"] == pytest.approx(share)
    assert len(places) == pytest.approx(2000, rel=0.02)


def test_cells_take_their_district(study):
    outlines = DISTRICTS.to_crs(study.grid.crs).set_index("district").geometry
    assert (study.grid.distance(outlines[study.grid["district"]], align=False) < 20).all()


def test_sample_sizes_and_designs(study):
    rho = study.moran.loc[("Cr", "B"), "statistic"]
    assert study.n == study.sample_sizes.loc["Cr", "B"] == round(sre.effective_sample_size(72, rho))
    for points in study.designs.values():
        assert len(points) == study.n
        assert points.to_crs(4326).within(DISTRICTS.union_all()).all()


def test_panels_share_one_scale(study):
    images = [image for ax in study.plot_maps("Cd").axes for image in ax.images]
    ends = [(image.get_array().min(), image.get_array().max()) for image in images]
    assert len(images) == 5
    assert {image.get_clim() for image in images} == {(np.min(ends), np.max(ends))}


def test_every_figure_says_that_it_is_synthetic(study):
    fit, w = study.fits["Cd", "gamma", "GAM"], sre.spatial_weights(SAMPLES, "delaunay")
    figures = [
        study.plot_exploration(),
        study.plot_exploration("altitude"),
        study.plot_exploration("district"),
        study.plot_residuals("Cd"),
        study.plot_maps("Ni", "gamma", "p_exceed"),
        study.plot_exceedance(),
        study.plot_designs(),
        sre.plot.map(study.map("Cd", "gamma", "GAM")),
        fit.plot("effects"),
        fit.plot("residuals"),
        w.plot(),
        sre.variogram("Cd ~ 1", SAMPLES).plot(),
    ]
    assert [says_synthetic(figure) for figure in figures] == [True] * len(figures)
    assert "SYNTHETIC" in str(study)


def test_a_plain_table_of_real_samples(meuse):
    table = pd.DataFrame(meuse.drop(columns="geometry")).rename(columns={"zinc": "Zn (total)"})
    with quiet():
        study = sre.contaminant_study(
            table,
            ["Zn (total)", "om"],
            coords=("x", "y"),
            crs=28992,
            shift=0,
            link="log",
            cells=300,
        )
    assert study.exploration["samples"].tolist() == [155, 153]
    assert study.models.loc["om"].index.get_level_values("model").tolist() == [
        "LM",
        *["GLM", "GAM"] * 2,
    ]
    assert study.shares.empty
    assert not says_synthetic(study.plot_maps("Zn (total)"))
    assert "convex hull" in str(study)


def test_missing_values_are_reported():
    gaps = SAMPLES.assign(Cd=SAMPLES["Cd"].mask(SAMPLES.index < 2))
    with pytest.warns(DataWarning, match="2 "):
        study = sre.contaminant_study(gaps, "Cd", cells=100)
    assert study.exploration.loc["Cd", "samples"] == 70
    assert study.shares.empty


def test_all_models_share_their_rows():
    gaps = SAMPLES.assign(district=SAMPLES["district"].mask(SAMPLES.index < 5))
    with pytest.warns(DataWarning, match="5 rows"):
        study = sre.contaminant_study(gaps, "Cd", group="district", cells=100)
    assert {fit.nobs for fit in study.fits.values()} == {67}
    assert any("5 rows" in note for note in study.notes)


def test_a_contaminant_measured_in_part_of_the_area(meuse):
    part = meuse.assign(zinc=meuse["zinc"].where(meuse["y"] > 331500))
    with quiet():
        alone = sre.contaminant_study(part.dropna(subset="zinc"), "zinc", cells=100)
    with pytest.warns((PredictionWarning, DataWarning)):
        study = sre.contaminant_study(part, ["zinc", "lead"], cells=300)
    assert "beyond the samples of zinc" in " ".join(study.notes)
    assert "no mean" in " ".join(study.notes)
    pd.testing.assert_frame_equal(study.moran.loc[["zinc"]], alone.moran)


@pytest.mark.parametrize("without", ["samples", "boundary"])
def test_a_missing_crs_is_taken_from_the_other(study, without):
    data, boundary = SAMPLES, DISTRICTS.set_crs(None, allow_override=True)
    if without == "samples":
        data, boundary = pd.DataFrame(SAMPLES.drop(columns="geometry")), DISTRICTS
    chromium_study = sre.contaminant_study(
        data,
        "Cr",
        group="district",
        limits={"Cr": 0.5},
        boundary=boundary,
        cells=2000,
        coords=("lon", "lat"),
    )
    pd.testing.assert_frame_equal(chromium_study.shares, study.shares.loc[["Cr"]])


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (SAMPLES[:4], "Cd", "10 or more places"),
        (SAMPLES.assign(Cd=1.0), "Cd", r"constant \(1 in"),
        (SAMPLES, None, "column names"),
        (SAMPLES, "cadmium", "cadmium"),
    ],
)
def test_bad_tables(data, name, message):
    with pytest.raises(ValueError, match=message):
        sre.contaminant_study(data, name, cells=100)


def test_limits_in_another_unit_are_refused():
    soil = SAMPLES.copy()
    soil.attrs = {"units": {"Cd": "mg/kg"}}
    with pytest.raises(DataError, match="mg/L.*mg/kg"):
        sre.contaminant_study(soil, "Cd", limits=sre.datasets.limits())
    with pytest.raises(OptionError, match="keys"):
        sre.contaminant_study(soil, "Cd", limits={"cadmium": 1})


def test_saving(tmp_path):
    samples = SAMPLES.rename(columns={"Cd": "=Cd"})
    study = sre.contaminant_study(samples, "=Cd", limits={"=Cd": 0.5}, cells=200)
    study.save(tmp_path)
    assert all(path.name.startswith("synthetic_") for path in tmp_path.iterdir())
    table = pd.read_csv(tmp_path / "synthetic_models.csv")
    assert table["aic"].tolist() == pytest.approx(study.models["aic"].tolist())
    assert not table["contaminant"].str.startswith("=").any()
    assert len(geopandas.read_file(tmp_path / "synthetic_design_random.gpkg")) == study.n
    assert len(list(tmp_path.glob("*.png"))) == 9
    with pytest.raises(OptionError, match="overwrite=True"):
        study.save(tmp_path)
