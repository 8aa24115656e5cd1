"""The samples and the next sites, as the browser gets them."""

import numpy as np
from geopandas import GeoDataFrame

from spatialreg_env._common import Array
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.explorer.plane import Plane
from spatialreg_env.assessment.report.wording import depth_range
from spatialreg_env.data.non_detects import ABOVE, BELOW, censored_sides
from spatialreg_env.data.saved_maps import samples_in_layer
from spatialreg_env.data.table import label_of, numbers_in

_LONGEST_LABEL = 80
_SIGNS = {BELOW: "<", 0: "", ABOVE: ">"}


def sample_marks(conclusion: Conclusion, plane: Plane, most: int) -> list[dict[str, object]]:
    """No more than `most` of the samples that the model used."""
    survey, name = conclusion.survey, conclusion.name
    samples = survey.samples(name)
    values, sides = numbers_in(samples, name), censored_sides(samples, name)
    rows = chosen_samples(np.where(sides == BELOW, -np.inf, values), most)
    marks = [
        place | {"label": label_of(label)[:_LONGEST_LABEL], "value": value, "sign": _SIGNS[side]}
        for place, label, value, side in zip(
            _places(conclusion, samples.iloc[rows], plane),
            samples.index[rows],
            values[rows].tolist(),
            sides[rows].tolist(),
            strict=True,
        )
    ]
    if survey.layering is not None:
        risk, depths = conclusion.map, survey.layering.depths[survey.usable(name)]
        layers = [risk.isel(depth=layer) for layer in range(risk.sizes["depth"])]
        is_in_layer = np.column_stack([samples_in_layer(layer) for layer in layers])
        for mark, row in zip(marks, rows, strict=True):
            mark["depth"] = [depths.top[row], depths.bottom[row]]
            mark["layers"] = np.flatnonzero(is_in_layer[row]).tolist()
    return [mark for mark in marks if mark["at"] is not None]


def chosen_samples(values: Array, most: int) -> Array:
    """The positions of all values; or, of too many, the highest and an even share of the rest."""
    if len(values) <= most:
        return np.arange(len(values))
    highest, rest = np.split(np.argsort(-values, kind="stable"), [most // 2])
    spread = np.linspace(0, len(rest) - 1, most - len(highest)).astype(int)
    return np.union1d(highest, np.sort(rest)[spread])


def site_marks(
    conclusion: Conclusion, sites: GeoDataFrame, plane: Plane
) -> list[dict[str, object]]:
    """The sites that the report proposes, under their numbers in it."""
    marks = _places(conclusion, sites, plane)
    for mark, site in zip(marks, sites.itertuples(), strict=True):
        mark["label"] = str(site.id)
        if "top" in sites:
            mark["layer"] = depth_range(conclusion, site.top, site.bottom)
    return [mark for mark in marks if mark["at"] is not None]


def _places(conclusion: Conclusion, points: GeoDataFrame, plane: Plane) -> list[dict[str, object]]:
    """Where each point is `at` on the plane, if anywhere, and its own coordinates."""
    on_plane = plane.points(conclusion.survey.area.on_map(points)).round(4)
    coordinates = points.get_coordinates().to_numpy().round(8)
    return [
        {"at": at.tolist() if np.isfinite(at).all() else None, "place": place.tolist()}
        for at, place in zip(on_plane, coordinates, strict=True)
    ]
