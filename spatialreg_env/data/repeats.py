"""Tables in which the rows of one place are of different depths, dates or substances."""

from collections.abc import Mapping

import geopandas
import numpy as np
import pandas as pd
import shapely


def separating(geometry: geopandas.GeoSeries, columns: Mapping[str, pd.Series]) -> list[str]:
    """The columns of a few classes that tell apart the rows of one place, if many share one."""
    corners = shapely.bounds(np.asarray(geometry.array))
    # As one complex number, a pair of coordinates can be compared and counted by pandas.
    places = pd.Series(corners[:, 0] + 1j * corners[:, 1])
    repeats = int((places.duplicated() & places.notna()).sum())
    if repeats < 0.2 * len(places):
        return []
    place_codes = pd.factorize(places)[0]
    names = []
    for name, column in columns.items():
        class_codes, classes = pd.factorize(column.astype(object))
        place_and_class = pd.Series(place_codes * (len(classes) + 1) + class_codes)
        repeats_left = place_and_class[place_codes >= 0].duplicated().sum()
        if 1 < len(classes) < len(places) / 5 and repeats_left < 0.7 * repeats:
            names.append(str(name))
    return names
