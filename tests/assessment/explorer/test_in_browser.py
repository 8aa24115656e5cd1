"""The report's map as a reader uses it. Every page is opened as a file."""

import re

import numpy as np
import pytest
import shapely
from matplotlib import colormaps, colors, image
from matplotlib.figure import Figure

from spatialreg_env._common import unwrap
from spatialreg_env._language import figure, percent
from spatialreg_env.assessment.report.page import render
from spatialreg_env.plot.colours import GREY
from spatialreg_env.plot.style import ZONE_COLOURS
from tests.assessment.explorer.reader import MARKUP, PHONE, map_alone
from tests.support import quiet

BOUNDS = (500_000, 2_200_000, 502_400, 2_201_000)
# The centres of a cell in the plume, of one in the garden, and of one far from all samples.
HIGH, LOW, FAR = (500_775, 2_200_725), (500_225, 2_200_175), (502_325, 2_200_525)


@pytest.fixture(scope="module")
def page(site, tmp_path_factory):
    return map_alone(site, tmp_path_factory.mktemp("site"))


def cell(risk, place):
    return risk.sel(x=place[0], y=place[1], method="nearest")


def spaced(text):
    return " ".join(text.split())


def rgb(colour):
    return pytest.approx(255 * np.array(colors.to_rgb(colour)), abs=4)


def test_the_map_follows_the_verdict_and_leaves_no_gap_in_print_or_without_scripts(
    site, read, tmp_path, monkeypatch
):
    # Drawing the static figures takes seconds, and only their place on the page matters here.
    monkeypatch.setattr(Figure, "savefig", lambda _, file, **__: image.imsave(file, np.eye(8)))
    path = tmp_path / "report.html"
    path.write_text(render(unwrap(site[MARKUP]), "en", []), encoding="utf-8")
    report = read(path, **PHONE).page
    sections = report.locator("section:visible").evaluate_all("all => all.map(one => one.id)")
    assert sections[:2] == ["answer", "explorer"]
    assert report.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    report.emulate_media(media="print")
    for plain in (report, read(path, java_script_enabled=False).page):
        assert plain.locator("#explorer").bounding_box() is None
        assert plain.locator("#maps img:visible").count() >= 3


def test_cells_have_the_maps_colours_and_figures(site, page, read):
    reader, result = read(page), site[MARKUP]
    reader["samples"].uncheck()
    for place in (HIGH, LOW):
        wanted = cell(result.map, place)
        chance, mean = float(wanted["p_exceed"]), float(wanted["mean"])
        assert reader.colour_at(BOUNDS, *place) == rgb(colormaps["cividis"](chance))
        text = reader.click(BOUNDS, *place)
        assert f"Expected concentration {figure(mean)} <u>g" in text
        assert f"{figure(float(wanted['lower']))} – {figure(float(wanted['upper']))}" in text
        assert spaced(f"Chance of exceeding 1 <u>g {percent(chance)}") in text
        assert f"x {place[0]}, y {place[1]} Synthetic data" in text
        assert (f"Your zone {MARKUP}" in text) == (place == LOW)
        reader.page.get_by_label("Show the whole site").click()
    assert cell(result.map, FAR)["untrusted"] == 1
    for variable in ("mean", "chance", "dig"):
        reader[variable].check()
        assert reader.colour_at(BOUNDS, *FAR) == rgb(GREY)
    zones = result.outlines.set_index("zone").geometry
    for place in (HIGH, LOW):
        zone = zones.contains(shapely.Point(place)).idxmax()
        assert reader.colour_at(BOUNDS, *place) == rgb(ZONE_COLOURS[zone])

    bar = reader.page.locator(".explorer-scale")
    west, east = (reader.pixel_of(BOUNDS, x, 2_200_000)[0] for x in (500_000, 502_000))
    metres = int(bar.inner_text().removesuffix(" m"))
    width = bar.locator("div").bounding_box()["width"]
    assert width == pytest.approx(metres * (east - west) / 2000, abs=1)
    assert reader.click(BOUNDS, *FAR).startswith("Too far from the samples to tell")


def test_samples_show_as_measured_and_users_text_stays_text(site, samples, page, read):
    reader = read(page)
    for flag, sign, kind in (("censored", "<", "Non-detect"), ("over_range", ">", "Above the")):
        label = samples[f"{MARKUP}_{flag}"].idxmax()
        x, y, value = samples.loc[label, ["x", "y", MARKUP]]
        text = reader.click(BOUNDS, x, y)
        assert text.startswith(f"{MARKUP} Sample in row {label} {sign}{value:g} <u>g {kind}")
        assert kind in reader.text("samples-key")
    assert reader.text("colours").startswith(f"Chance that {MARKUP} exceeds 1 <u>g")
    assert reader["contaminant"].locator("option").all_inner_texts() == [MARKUP, "Zn"]
    assert reader.page.locator("i, u").count() == 0
    reader["sites"].check()
    first = site.next_sites.iloc[0]
    assert reader.click(BOUNDS, first.x, first.y).startswith("Next site 1")


def test_another_limit_gives_the_models_own_chances(site, page, read):
    reader, result = read(page), site[MARKUP]
    survey = unwrap(result).survey
    is_mapped = result.map["mean"].notnull().to_numpy().ravel()
    cells = survey.cells.iloc[np.lexsort([survey.cells.x, -survey.cells.y])][is_mapped]
    chances = "[...it.state.cells.coloured].map((_, n) => it.state.cells.chance(n, it.state.limit))"
    for typed, limit, tolerance in (("0,35", 0.35, 0.005), ("2.7", 2.7, 0.005), ("1", 1, 1e-7)):
        reader.type_limit(typed)
        with quiet():
            wanted = result.best.predict(cells, limit=limit)["p_exceed"]
        np.testing.assert_allclose(reader.ask(chances), wanted, rtol=0, atol=tolerance)
        assert ("still belong to 1 <u>g" in reader.text("status")) == (limit != 1)
    for unclear in ("1,500", "0", "high"):
        reader.type_limit(unclear)
        assert reader.text("status").startswith("Write a number above 0")
        assert "exceeds 1 <u>g" in reader.text("colours")
    reader["slider"].press("ArrowRight")
    assert reader["number"].input_value() == "1.1"
    reader["reset"].click()
    assert reader["number"].input_value() == "1"


def test_a_contaminant_without_a_limit_can_be_given_one(site, page, read):
    reader, result = read(page), site["Zn"]
    reader["samples"].uncheck()
    reader["contaminant"].select_option("Zn")
    assert reader.text("colours").startswith("Predicted Zn (mg/kg)")
    assert not reader["dig"].is_visible()
    assert not reader["outlines"].is_visible()
    assert "Chance" not in reader.click(BOUNDS, *HIGH)
    reader.type_limit("90")
    cells = unwrap(result).survey.cells
    with quiet():
        wanted = result.best.predict(cells[cells.geometry == shapely.Point(HIGH)], limit=90)
    shown = re.search(r"Chance of exceeding 90 mg/kg about (\d+) %", reader.popup())[1]
    assert int(shown) == pytest.approx(100 * wanted["p_exceed"].item(), abs=1)
    assert reader.text("status").startswith("The report has no limit for Zn")


def test_depths_in_spanish(cored, cores, read, tmp_path):
    reader = read(map_alone(cored, tmp_path, "es"))
    bounds, place = unwrap(cored).survey.area.outline.total_bounds, (55, 45)
    core = cores[cores["x"] == cores["x"].iloc[0]]
    text = reader.click(bounds, core["x"].iloc[0], core["y"].iloc[0])
    for row, sample in core.iterrows():
        depth = f"{sample.top:g}–{sample.bottom:g} m"
        assert f"{depth} Muestra de la fila {row} {figure(sample.lead, 6)} mg/kg" in text
    reader["samples"].uncheck()
    reader.click(bounds, *place)
    for layer, label in enumerate(["0–0.5 m", "0.5–1 m", "1–2 m"]):
        reader["depth"].select_option(label)
        mean = float(cell(cored.map["mean"][layer], place))
        assert f"lead, {label} Concentración esperada {figure(mean)} mg/kg" in reader.popup()


def test_the_keyboard_and_the_mouse(page, read):
    reader = read(page)
    keyboard, zoom = reader.page.keyboard, reader.ask("it.map.getZoom()")
    reader["map"].focus()
    keyboard.press("+")
    assert reader.ask("it.map.getZoom()") == pytest.approx(zoom + 1)
    keyboard.press("Shift+ArrowLeft")
    reader.page.wait_for_function("() => explorer.explorer.map.getCenter().lng < -10")
    keyboard.press("Enter")
    assert MARKUP in reader.popup()
    assert MARKUP in reader["spoken"].text_content()
    keyboard.press("Escape")
    assert reader.page.locator(".explorer-popup").count() == 0
    reader.page.get_by_label("Show the whole site").press("Enter")
    reader["map"].hover()
    reader.page.mouse.wheel(0, 50)
    reader.page.wait_for_function("() => scrollY > 0")
    assert reader.ask("it.map.getZoom()") == pytest.approx(zoom)
    reader.page.mouse.down()
    reader.page.mouse.move(100, 300, steps=2)
    reader.page.mouse.up()
    assert reader.ask("it.map.getCenter().lng") > 100
    keyboard.down("Control")
    reader.page.mouse.wheel(0, -100)
    reader.page.wait_for_function("zoom => explorer.explorer.map.getZoom() > zoom + 0.1", arg=zoom)


def test_one_finger_scrolls_the_page_and_two_zoom_the_map(page, read):
    reader = read(page, **PHONE)
    x, y = reader.pixel_of(BOUNDS, 501_200, 2_200_500)
    zoom = reader.ask("it.map.getZoom()")
    assert reader.text("help").startswith("Tap a sample")
    reader.swipe([(x - 20, y), (x - 60, y)], [(x + 20, y), (x + 60, y)])
    reader.page.wait_for_function("zoom => explorer.explorer.map.getZoom() > zoom + 1", arg=zoom)
    reader.page.touchscreen.tap(x, y)
    assert MARKUP in reader.popup()
    reader.ask("void it.map.closePopup().stop()")
    centre = reader.ask("it.map.getCenter()")
    reader.swipe([(x, y + 60), (x, y - 60)])
    reader.page.wait_for_function("() => scrollY > 50")
    assert reader.ask("it.map.getCenter()") == centre
