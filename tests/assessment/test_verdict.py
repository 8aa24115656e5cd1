"""The verdict that a report opens with, and how its figures are written, on synthetic sites."""

import base64
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy import stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env._language import spanish
from spatialreg_env.assessment import sample_means
from spatialreg_env.assessment.report import figures, notes
from spatialreg_env.assessment.report.page import render
from spatialreg_env.assessment.report.wording import beside_limit
from spatialreg_env.decisions.groups import FEWEST_SAMPLES
from spatialreg_env.errors import PredictionWarning
from tests.support import cored_site, synthetic_site

QUICK = {"coords": ("x", "y"), "crs": 32614, "folds": 2, "cell": 200, "models": ["lm"]}
WEST = shapely.box(500_000, 2_200_000, 500_400, 2_201_000)

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg_env.errors.SpatialRegWarning")


@pytest.fixture
def page_of(monkeypatch):
    monkeypatch.setattr(figures, "picture_of", lambda *_, **__: figures.Picture("", "", "", False))
    return lambda result: html.unescape(render(unwrap(result), "en", files=[]))


def printed(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    ("value", "limit", "digits", "text"),
    [
        (1234.5, None, 3, "1230"),
        (1234.5, 500, 3, "1230"),
        (500.04, 500, 3, "500.04"),
        (499.96, 500, 3, "499.96"),
        (1236, 1238, 3, "1236"),
        (1234, 1232, 3, "1234"),
        (500.00004, 500, 6, "500.00004"),
        (0.56000001, 0.56, 6, "0.56000001"),
        (0.1 * 3, 0.3, 6, "0.3"),
    ],
)
def test_rounding_never_crosses_the_limit(value, limit, digits, text):
    assert beside_limit(value, limit, digits) == text


def test_a_figure_reads_the_same_everywhere(page_of):
    site = synthetic_site()
    site["Cd"] = (site["Cd"] * 1839 / site["Cd"].max()).round()
    result = sre.assess(site, "Cd", limit=1234.5678, **QUICK)
    page = page_of(result)
    assert "The highest has 1839 mg/kg" in page
    assert re.search("Maximum</td><td>1839 mg/kg", page)
    assert set(re.findall(r"\b123\d[\d.]* mg/kg", page)) == {"1234.5678 mg/kg"}
    mean, upper = re.search(r"site at (\S+) mg/kg, .*? limit of (\S+) mg", page).groups()
    assert f"<td>60</td><td>{mean}</td><td>{upper}</td>" in page
    for size in re.search("mark (.*?) as surely .* and (.*?) as clean", page).groups():
        assert f"<td>{size}</td>" in page
    verdict, rest = page.split('<section id="details">')
    assert "Part of the site is over the limit of 1234.5678 mg/kg for Cd." in verdict
    assert "for lack of a boundary" in verdict
    assert "buffered hull" not in verdict
    assert "buffered hull" in rest


def test_a_picture_is_never_cut_through_a_label():
    widths = []
    for label in ("short", "a very long label " * 6):
        figure = Figure(figsize=(3, 2), layout="none")
        figure.text(0.5, 0.5, label, ha="center")
        source = figures.picture_of(figure, "", "", is_wide=False, dpi=100).source
        widths.append(imread(io.BytesIO(base64.b64decode(source.split(",")[1]))).shape[1])
    assert widths[0] < 100
    assert widths[1] > 600


def test_every_lesser_note_exists():
    for start in notes.BACKGROUND:
        assert any(phrase.startswith(start) for phrase in spanish()), start


def test_a_site_is_clean_only_if_nothing_speaks_against_it():
    site = synthetic_site()
    text = printed(sre.assess(site, "Cd", limit=50, **QUICK))
    assert text.startswith("The samples and the model put the whole site under the limit")
    assert "could lie between the samples" in text
    unplaced = pd.concat([site, pd.DataFrame({"Cd": [60.0]})], ignore_index=True)
    assert "not shown to be under it" in printed(sre.assess(unplaced, "Cd", limit=50, **QUICK))


def test_a_result_over_the_range_is_over_a_limit_at_its_bound():
    site = synthetic_site()
    site = site.assign(Cd=site["Cd"].clip(upper=2), Cd_over_range=site["Cd"] > 2)
    text = printed(sre.assess(site, "Cd", limit=2, **QUICK))
    assert (
        f"over the limit: {site['Cd_over_range'].sum()} of 60. The highest has at least 2" in text
    )


def test_a_zone_of_non_detects_far_under_the_limit_passes(page_of):
    site = synthetic_site()
    is_west = site["x"] < 500_400
    site = site.assign(Cd=site["Cd"].mask(is_west, 0.6), Cd_censored=is_west)
    site["near"], site["near_censored"] = site["Cd"], is_west
    result = sre.assess(site, ["Cd", "near"], limit=[1.2, 1.1], zones=WEST, **QUICK)
    zone = result.means.xs("1", level="zone")
    assert zone["classical_verdict"].tolist() == ["under", "uncertain"]
    # Both have this caution, and the page gives it once.
    assert printed(result).count("takes all scatter") == 2
    assert page_of(result).count("takes all scatter") == 1


def test_the_highest_of_a_few_samples_bounds_their_mean():
    log_sd = np.linspace(0.01, 1.5, 50)
    lowest_maximum = stats.lognorm(log_sd).ppf(0.05 ** (1 / FEWEST_SAMPLES))
    assert (stats.lognorm(log_sd).mean() < sample_means.MEAN_OVER_HIGHEST * lowest_maximum).all()


def test_the_classical_mean_needs_no_covariate():
    site = synthetic_site().assign(wet=np.linspace(0, 1, 60))
    site.loc[site["Cd"].idxmax(), "wet"] = np.nan
    x, y = np.mgrid[500_050:501_000:100, 2_200_050:2_201_000:100].reshape(2, -1)
    options = QUICK | {"cell": None, "grid": pd.DataFrame({"x": x, "y": y, "wet": 0.5})}
    means = sre.assess(site, "Cd", covariates="wet", **options).means
    assert means["classical_mean"].iloc[0] == pytest.approx(site["Cd"].mean())


def test_a_result_over_the_range_counts_even_without_a_number():
    site = synthetic_site()
    is_bound = site.index == site["x"].idxmin()
    site = site.assign(Cd=site["Cd"].mask(is_bound), Cd_over_range=is_bound)
    west = sre.assess(site, "Cd", limit=5, zones=WEST, **QUICK).means.loc["1"]
    assert west[["model_verdict", "classical_verdict"]].tolist() == ["uncertain", "uncertain"]


def test_noisy_ground_that_is_called_clean_has_the_warning_of_remediation():
    site = synthetic_site().assign(Cd=np.random.default_rng(3).lognormal(0, 0.5, 60))
    square = shapely.box(500_000, 2_200_000, 501_000, 2_201_000)
    result = sre.assess(site, "Cd", limit=1.7, boundary=square, **QUICK | {"models": ["bayes"]})
    with pytest.warns(PredictionWarning, match="Even in the zone") as warned:
        sre.remediation(result.best, sre.grid(square, cell=200, crs=32614), limit=1.7)
    share = re.search(r"about \d+ % of single samples", str(warned[-1].message))[0]
    assert share in printed(result)
    is_in_clean = shapely.intersects_xy(result.outlines.geometry[2], site["x"], site["y"])
    assert f"mark as clean: {(is_in_clean & (site['Cd'] > 1.7)).sum()}." in printed(result)


def test_a_dirty_layer_is_not_hidden_by_the_mean():
    cores = cored_site(np.random.default_rng(1), cores=20, edges=(0, 0.5, 1, 2), cell=20)[0]
    options = {"models": ["lm"], "folds": 2, "cell": 20, "depth": ("top", "bottom")}
    result = sre.assess(cores, "lead", limit=150, **options)
    assert cores.groupby("top")["lead"].mean().gt(150).tolist() == [True, False, False]
    assert re.search(r"cleaner ones dilute: 0–0.5 m \(\d+ mg/kg\)\.", printed(result))
