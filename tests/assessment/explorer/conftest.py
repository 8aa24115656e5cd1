"""A browser, and two small synthetic assessments to open in it."""

import shutil

import geopandas
import numpy as np
import pytest
import shapely

import spatialreg_env as sre
from tests.assessment.explorer.reader import MARKUP, Reader
from tests.support import cored_site, quiet, synthetic_site

QUICK = {"models": ["lm"], "folds": 3, "next_sites": 4}
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="package")
def samples():
    """The contaminant named `MARKUP` has non-detects and a value over its method's range."""
    data = synthetic_site()
    data = data.assign(
        **{
            MARKUP: data["Cd"].clip(0.3, data["Cd"].nlargest(2).mean()).round(3),
            f"{MARKUP}_censored": data["Cd"] < 0.3,
            f"{MARKUP}_over_range": data["Cd"] == data["Cd"].max(),
            "Zn": (90 * data["Cd"]).round(),
        }
    ).set_axis([f"<i>{row}</i>" for row in range(len(data))])
    data.attrs["units"] = {MARKUP: "<u>g", "Zn": "mg/kg"}
    return data


@pytest.fixture(scope="package")
def site(samples):
    """Only the first contaminant has a limit. The boundary runs far east of every sample."""
    boundary = shapely.box(500_000, 2_200_000, 502_400, 2_201_000)
    garden = geopandas.GeoSeries([shapely.box(500_000, 2_200_000, 500_500, 2_200_500)], [MARKUP])
    options = {"boundary": boundary, "zones": garden, "cell": 50, "crs": 32614, **QUICK}
    with quiet():
        return sre.assess(samples, [MARKUP, "Zn"], limit={MARKUP: 1}, coords=("x", "y"), **options)


@pytest.fixture(scope="package")
def cores():
    return cored_site(np.random.default_rng(1), cores=20, edges=(0, 0.5, 1, 2), cell=20)[0]


@pytest.fixture(scope="package")
def cored(cores):
    with quiet():
        return sre.assess(cores, "lead", limit=200, depth=("top", "bottom"), cell=10, **QUICK)


@pytest.fixture(scope="package")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("No chromium is on the PATH, so the report's map is not tested in a browser.")
    with sync_api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=OFFLINE)
        yield chromium
        chromium.close()


@pytest.fixture
def read(browser):
    """Opens a page. Whatever the test does, the page must ask for nothing and log no error."""
    readers = []

    def opened(path, **device):
        readers.append(Reader(browser, path, **device))
        return readers[-1]

    yield opened
    for reader in readers:
        reader.page.context.close()
        assert reader.complaints == []
