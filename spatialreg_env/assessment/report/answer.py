"""The answer in plain words: how much area, where, and how sure."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.candidates import Candidate
from spatialreg_env.assessment.result import Assessment
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.space.crs import reproject


def amount(result: Assessment, value: float, digits: int = 3) -> str:
    """A concentration with its unit."""
    return f"{figure(value, digits)} {result.map.attrs.get('unit', '')}".strip()


def area_writer(result: Assessment) -> Callable[[float], str]:
    """Writes a share of the mapped area as an area, in a unit that suits the whole."""
    assert result.area is not None
    total, crs, unit = result.area.total, result._survey.area.cells.crs, say("square units")
    if crs is not None:
        total *= crs.axis_info[0].unit_conversion_factor ** 2
        size, unit = (1e6, "km²") if total > 2e7 else (1e4, "ha") if total > 2e4 else (1, "m²")
        total /= size

    def write(share: float) -> str:
        small = bool(0 < share < 1e-4)
        text = figure(total * max(share, 1e-4 * small), 3 - bool(share < 0.01) - small)
        return f"{'<' * small}{text} {unit}"

    return write


def place(x: float, y: float, crs: Any, extent: float = 1e3) -> tuple[str, str]:
    """Coordinates, to about a thousandth of a map's extent or better."""
    is_degrees = crs is not None and crs.is_geographic
    decimals = 5 if is_degrees else int(np.clip(3 - np.floor(np.log10(extent)), 0, 8))
    return f"{x:.{decimals}f}", f"{y:.{decimals}f}"


def extent_of(result: Assessment) -> float:
    """The longer side of the map."""
    return float(np.ptp(np.reshape(result.map.rio.bounds(), (2, 2)), axis=0).max())


def model_name(candidate: Candidate) -> str:
    """A candidate's name, in the reader's language."""
    families = {"normal": say("normal"), "lognormal": say("lognormal"), "gamma": say("gamma")}
    titles = {"mean": say("Mean"), "field": say("Spatial field"), "kriging": say("Kriging")}
    titles["kriged"] = say("{model} + kriged residuals", model=candidate.door.upper())
    title = titles.get(candidate.kind, candidate.door.upper())
    return f"{title}, {families.get(candidate.family, say('inverse Gaussian'))}"


def answer(result: Assessment) -> list[tuple[str, str]]:
    """Paragraphs, each with a title; the first, which has none, is the headline."""
    if result.area is None:
        return [
            ("", _typical(result)),
            (say("Where?"), _highest(result)),
            (say("How sure?"), _tested(result)),
        ]
    chance, area, write = result.map["p_exceed"], result.area, area_writer(result)
    cells = int(chance.count())
    headline = say(
        "{name} is expected to exceed {limit} in {share} of the area: about {area} of {total}.",
        name=result.value,
        limit=amount(result, result.limit or 0, 10),
        share=percent(area.share),
        area=write(area.share),
        total=write(1),
    )
    sure = say(
        "With 90 % probability, that area lies between {lower} and {upper}. Exceeding is very "
        "likely (over 90 %) in {likely} of the map, very unlikely (under 10 %) in {unlikely}, and "
        "in doubt in the rest.",
        lower=write(area.lower / area.total),
        upper=write(area.upper / area.total),
        likely=percent(int((chance > 0.9).sum()) / cells),
        unlikely=percent(int((chance < 0.1).sum()) / cells),
    )
    return [
        ("", headline),
        (say("Where?"), _where(result)),
        (say("How sure?"), f"{sure} {_tested(result)}"),
        (say("What was measured?"), _measured(result)),
    ]


def _typical(result: Assessment) -> str:
    mean = result.map["mean"]
    return say(
        "{name} is predicted to average {mean} over the area, from {low} to {high}. No limit was "
        "given.",
        name=result.value,
        mean=amount(result, float(mean.mean())),
        low=figure(float(mean.min())),
        high=amount(result, float(mean.max())),
    )


def _near(result: Assessment, x: float, y: float) -> str:
    crs = result._survey.rows.crs
    east, north = place(x, y, crs, extent_of(result))
    if crs is not None and crs.is_geographic:
        return say("latitude {north}, longitude {east}", north=north, east=east)
    return f"x {east}, y {north}"


def _highest(result: Assessment) -> str:
    if not result.beats_mean:
        return say("The samples cannot tell.")
    mean, survey = result.map["mean"], result._survey
    row, column = np.unravel_index(np.nanargmax(mean.to_numpy()), mean.shape)
    xy = np.array([[float(mean["x"][column]), float(mean["y"][row])]])
    x, y = reproject(xy, survey.area.cells.crs, survey.rows.crs)[0]
    return say("It is highest near {place}.", place=_near(result, x, y))


def _where(result: Assessment) -> str:
    zones, write = result._hotspots, area_writer(result)
    assert zones is not None
    if not result.beats_mean:
        return say("At any sample over the limit; between the samples, the data cannot tell.")
    sides = {
        "N": say("in the north"),
        "NE": say("in the north-east"),
        "E": say("in the east"),
        "SE": say("in the south-east"),
        "S": say("in the south"),
        "SW": say("in the south-west"),
        "W": say("in the west"),
        "NW": say("in the north-west"),
        "centre": say("in the centre"),
    }
    spots = [
        say("{side}, around {place}", side=sides[own.side], place=_near(result, own.x, own.y))
        for own in zones[:3].itertuples()
    ]
    if zones["share"].iloc[0] == 0:
        return say(
            "Nowhere is exceeding more likely than not. The chance is highest, at {chance}, "
            "{spot}.",
            chance=percent(zones["p_exceed"].iloc[0]),
            spot=spots[0],
        )
    if len(zones) == 1:
        return say(
            "Exceeding is more likely than not in one zone of {area}, {spot}.",
            area=write(zones["share"].iloc[0]),
            spot=spots[0],
        )
    return say(
        "Exceeding is more likely than not in {n} zones, of {area} in all. The largest: {zones}.",
        n=len(zones),
        area=write(zones["share"].sum()),
        zones="; ".join(
            f"{write(s)} {spot}" for s, spot in zip(zones["share"], spots, strict=False)
        ),
    )


def _tested(result: Assessment) -> str:
    best = result._comparison.iloc[0]
    coverage = say(
        "In a test on samples that the model had not seen, its 90 % intervals held {share} of "
        "them.",
        share=percent(best["cv_coverage"]),
    )
    if not result.beats_mean:
        return coverage
    gain = say(
        "Its errors were {gain} smaller than those of the plain mean.", gain=percent(best["gain"])
    )
    return f"{coverage} {gain}"


def _measured(result: Assessment) -> str:
    survey, name = result._survey, result.value
    rows = survey.rows[
        survey.rows[name].notna().to_numpy() & survey.rows.geometry.notna().to_numpy()
    ]
    points = rows.geometry if rows.crs is None else rows.geometry.to_crs(survey.area.outline.crs)
    shape = survey.area.outline.iloc[0].buffer(result.map.rio.transform().a)
    inside = shapely.intersects_xy(shape, points.x, points.y)
    detected = np.where(non_detects(rows, name), -np.inf, rows[name].to_numpy(dtype=float))
    over = detected > result.limit
    parts = [
        say(
            "Samples in the area that are over the limit: {over} of {n}.",
            over=int(over[inside].sum()),
            n=int(inside.sum()),
        )
    ]
    if np.isfinite(detected[inside]).any():
        parts.append(
            say("The highest has {highest}.", highest=amount(result, detected[inside].max(), 6))
        )
    if not inside.all():
        parts.append(
            say("Outside it: {over} of {n}.", over=int(over[~inside].sum()), n=int((~inside).sum()))
        )
    if capped := survey.rows.attrs.get("over_range", {}).get(name):
        parts.append(
            say("Results over the method's range, which may all be higher: {n}.", n=capped)
        )
    return " ".join(parts)
