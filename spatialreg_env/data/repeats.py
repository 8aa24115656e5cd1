"""Tables in which the rows of one place are of different depths, dates or substances."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely


def separating(geometry: Any, columns: Mapping[str, pd.Series]) -> list[str]:
    """If many rows share a place: the columns of a few classes that tell those rows apart."""
    corners = shapely.bounds(np.asarray(geometry.array))
    places = pd.Series(corners[:, 0] + 1j * corners[:, 1])
    repeats = int((places.duplicated() & places.notna()).sum())
    if repeats < 0.2 * len(places):
        return []
    codes, found = pd.factorize(places)[0], []
    for name, column in columns.items():
        own, classes = pd.factorize(column.astype(object))
        left = pd.Series(codes * (len(classes) + 1) + own)[codes >= 0].duplicated().sum()
        if 1 < len(classes) < len(places) / 5 and left < 0.7 * repeats:
            found.append(str(name))
    return found
