"""The study's bookkeeping, and users' own experiments."""

import itertools

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env import simulation
from spatialreg_env.errors import DataError, FitError, FitWarning, OptionError
from spatialreg_env.simulation import experiment, replicates
from spatialreg_env.simulation.treatment import Treatment

ALL = simulation.treatments()
SMALL = {"replicates": 6, "models": ["glm"], "progress": False}


def default(design="published"):
    return experiment.Experiment.of(["glm", "gamm"], design=design)


def test_the_treatments_are_a_full_factorial():
    assert len(ALL.drop_duplicates()) == 150
    assert ALL.nunique().tolist() == [3, 2, 5, 5]


def test_the_figures_follow_from_the_estimates():
    estimates = simulation.run_replicates(ALL[3:4], **SMALL)
    row = simulation.run_study(ALL[3:4], **SMALL).set_index("coefficient").loc["x2"]
    miss = estimates.query("coefficient == 'x2'")["estimate"].to_numpy() - 10
    assert row["bias"] == pytest.approx(miss.mean())
    assert row["variance"] == pytest.approx(miss.var())
    assert row["mse"] == pytest.approx(row["bias"] ** 2 + row["variance"])
    assert row["bias_se"] == pytest.approx(miss.std(ddof=1) / np.sqrt(6))
    assert row["mse_se"] == pytest.approx((miss**2).std(ddof=1) / np.sqrt(6))


def test_the_fits_are_the_public_ones():
    estimates = simulation.run_replicates(ALL[2:3], replicates=2, progress=False)
    data = default().simulate(Treatment("gaussian", "sar", "W", 0.5), range(1, 2))[0]
    fits = {
        "glm": sre.glm("response ~ x1 + x2 + lon + lat", data),
        "gamm": sre.gamm("response ~ x1 + x2 + s(lon) + s(lat) + (1 | band)", data, method="ml"),
    }
    by_model = estimates.query("replicate == 2").set_index(["model", "coefficient"])["estimate"]
    for name, fit in fits.items():
        assert by_model[name].tolist() == pytest.approx(fit.params[["x1", "x2"]].tolist(), rel=1e-9)


def test_as_written_solves_the_simultaneous_equation():
    study, treatment = default("as_written"), Treatment("gaussian", "sar", "W", 0.7)
    filtered = np.eye(100) - 0.7 * study.weights.sparse.toarray()
    samples = study.simulate(treatment, range(300))
    errors = np.array(
        [filtered @ d.response - (1 + 5 * d.x1 + 10 * d.x2 + d.lon + d.lat) for d in samples]
    )
    covariance = np.eye(100) + np.linalg.inv(filtered.T @ filtered)
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    assert (white.mean(), white.var()) == pytest.approx((0, 1), abs=0.03)
    assert pd.concat(samples)[["x1", "x2"]].std().tolist() == pytest.approx([2, 3], rel=0.02)


@pytest.mark.parametrize(
    ("distribution", "skew"), [("gaussian", 0), ("gamma", 0.82), ("inverse_gaussian", 1.23)]
)
def test_the_distributions_share_mean_and_variance(distribution, skew):
    values = pd.Series(experiment.neighbour_values(np.random.default_rng(0), distribution, 200_000))
    assert (values.mean(), values.var(), values.skew()) == pytest.approx(
        (4.622, 3.582, skew), abs=0.05
    )


def test_results_do_not_depend_on_the_number_of_processes():
    one, two = (
        simulation.run_replicates(
            ALL[[True, False, False] * 50][:2], replicates=22, n_jobs=n, progress=False
        )
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_treatment_gives_the_same_in_any_subset_and_the_seed_matters():
    alone = simulation.run_study(ALL[7:8], **SMALL)["mse"].tolist()
    assert simulation.run_study(ALL[5:8], **SMALL)["mse"].tolist()[-2:] == alone
    assert simulation.run_study(ALL[7:8], seed=1, **SMALL)["mse"].tolist() != alone


def test_failed_fits_are_counted(monkeypatch):
    monkeypatch.setattr(replicates, "shares_design", lambda *_: False)
    real, calls = replicates.fit_model, itertools.count()

    def flaky(spec, data):
        if next(calls) % 3 == 0:
            raise FitError("No fit.")
        return real(spec, data)

    monkeypatch.setattr(replicates, "fit_model", flaky)
    with pytest.warns(FitWarning, match="2 of 6 fits failed.*No fit"):
        study = simulation.run_study(ALL[:1], **SMALL)
    assert study[["replicates", "failed"]].to_numpy().tolist() == [[6, 2], [6, 2]]
    assert study["mse"].notna().all()


def test_a_singular_treatment_fails_whole():
    with pytest.warns(FitWarning, match="singular"):
        study = simulation.run_study(ALL[:1].assign(rho=1.0), **SMALL)
    assert study["failed"].tolist() == [6, 6]
    assert study["mse"].isna().all()


def test_the_odd_styles_are_explained():
    study = simulation.run_study(ALL.query("rho == 0.5")[:5], **SMALL)
    assert study.loc[~study["stationary"], "style"].unique().tolist() == ["B"]
    assert "number of links" in study.attrs["notes"][0]
    assert "style B" in study.attrs["notes"][1]


def test_progress_is_shown(capsys):
    simulation.run_study(ALL[:1], replicates=4, models=["glm"])
    assert "4/4" in capsys.readouterr().err


def test_own_sites_coefficients_and_formulas(meuse):
    study = simulation.run_study(
        ALL[:1],
        sites=meuse,
        coefficients={"Intercept": 2, "elev": -3, "rain fall": 0.5},
        formulas={"glm": "response ~ elev + `rain fall`"},
        **SMALL | {"replicates": 300},
    ).set_index("coefficient")
    # Without autocorrelation the error's variance is 2.
    expected = [2 / (154 * meuse["elev"].var()), 2 / 151]
    assert (study["bias"].abs() < 3 * study["bias_se"]).all()
    assert ((study["mse"] - expected).abs() < 3 * study["mse_se"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["lm"]}, "glm"),
        ({"models": []}, "at least one model"),
        ({"design": "other"}, "as_written"),
        ({"replicates": 1}, "replicates"),
        ({"n_jobs": 0}, "no process"),
        ({"coefficients": {"Intercept": 1}}, "needs a covariate"),
        ({"formulas": {"glm": "y ~ x1 + x2"}}, "must start with"),
        ({"formulas": {"glm": "response ~ x1"}}, "lacks the linear term"),
        ({"formulas": {"gam": "response ~ x1 + x2"}}, "those named"),
        ({"coefficients": {"x1": 1, "x1:x2": 3}}, "as a column"),
        ({"coefficients": {"x1": 1, "(intercept)": 3}}, "Did you mean 'Intercept'"),
        ({"coefficients": [1, 5, 10]}, "dictionary"),
        ({"checkpoint": True}, "names a file"),
        ({"coords": ("x", "y")}, "sites too"),
        ({"treatments": ALL[:0]}, "at least one row"),
        ({"treatments": ALL.iloc[[0, 0]]}, "twice"),
        ({"treatments": ALL[:1].assign(error="car")}, "sma"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        simulation.run_study(**{"treatments": ALL[:1]} | SMALL | options)


def test_a_covariate_with_gaps(meuse):
    with pytest.raises(DataError, match="lack om"):
        simulation.run_study(ALL[:1], sites=meuse, coefficients={"om": 1}, **SMALL)
    with pytest.raises(DataError, match="lack om"):
        simulation.run_study(
            ALL[:1], sites=meuse, formulas={"glm": "response ~ x1 + x2 + om"}, **SMALL
        )


def test_a_boolean_covariate(meuse):
    sites = meuse.assign(high=meuse["elev"] > 8)
    study = simulation.run_study(ALL[:1], sites=sites, coefficients={"high": 20}, **SMALL)
    assert abs(study["bias"].item()) < 0.5


def test_designs_are_not_pooled():
    both = [simulation.run_replicates(ALL[2:3], design=d, **SMALL) for d in experiment.DESIGNS]
    assert simulation.summarize(pd.concat(both))["replicates"].tolist() == [6] * 4


def test_densities_have_a_curve_per_level_and_a_panel_per_style():
    estimates = simulation.run_replicates(ALL[:10], **SMALL | {"replicates": 20})
    figure = sre.plot.densities(estimates)
    assert [len(ax.lines) - 1 for ax in figure.axes] == [5] * 4
    x, density = figure.axes[0].lines[0].get_data()
    assert density.sum() * (x[1] - x[0]) == pytest.approx(1, abs=0.05)
    assert "synthetic" in figure.get_suptitle()
    with pytest.raises(OptionError, match="run_replicates"):
        sre.plot.densities(simulation.summarize(estimates))
    with pytest.raises(OptionError, match="Pass model="):
        sre.plot.densities(pd.concat([estimates, estimates.assign(model="gam")]))
