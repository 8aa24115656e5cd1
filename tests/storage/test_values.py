"""Tables come back with their values, types, labels and places."""

import datetime as dt
import json
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal
from shapely import Point, box

import spatialreg_env as sre
from spatialreg_env.errors import DataWarning
from spatialreg_env.storage.values import Decoder, Encoder

DAYS = pd.to_datetime(["2020-03-29 00:30", None, "2020-10-25 12:00"])
COLUMNS = {
    "floats": [1.5, np.nan, -np.inf],
    "small": np.array([1, 2, 3], dtype="int8"),
    "flags": [True, False, True],
    "nullable": pd.array([1, None, 3], dtype="Int64"),
    "boolean": pd.array([True, None, False], dtype="boolean"),
    "arrow": pd.array([0.1, None, 3], dtype="double[pyarrow]"),
    "text": ["µg", None, "=1+1"],
    "mixed": pd.Series([1, "1", Decimal("0.10")], dtype=object),
    "gaps": pd.Series([pd.NA, np.nan, (1, "a")], dtype=object),
    "classes": pd.Categorical(["b", None, "a"], categories=["b", "a", "unused"], ordered=True),
    "bins": pd.cut([1, 5, 9], 2),
    "moments": DAYS,
    "zoned": DAYS.tz_localize("Europe/Madrid"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-6))),
    "dates": [dt.date(2020, 1, 31), None, dt.date(1999, 2, 1)],
    "clock": [dt.time(8, 30), dt.timedelta(hours=2), b"\x00"],
    "months": DAYS.to_period("M"),
    "lags": DAYS - DAYS[0],
}
INDEXES = {
    "range": pd.RangeIndex(9, 0, -3, name="row"),
    "repeated": pd.Index(["a", "a", "b"]),
    "levels": pd.MultiIndex.from_arrays([["a", "a", "b"], DAYS], names=["well", None]),
    "classes": pd.CategoricalIndex(["x", "y", "x"]),
}


def there_and_back(value):
    encoder = Encoder([])
    text = json.dumps(encoder.encode(value), allow_nan=False)
    assert not encoder.unknown
    return Decoder([], encoder.arrays).decode(json.loads(text))


@pytest.mark.parametrize("index", INDEXES)
def test_every_kind_of_column_and_index(index):
    table = pd.DataFrame(COLUMNS).set_axis(INDEXES[index]).rename(columns={"small": 7})
    table.attrs = {"units": {"floats": "µg/l", 7: "m"}, "depth": ("top", "bottom"), "notes": ["a"]}
    restored = there_and_back(table)
    pd.testing.assert_frame_equal(restored, table, check_exact=True)
    assert restored.attrs == table.attrs


def test_places_keep_their_height_and_reference_system():
    shapes = gpd.GeoSeries([Point(1, 2, 3), None, box(0, 0, 1, 1)], crs=28992)
    table = gpd.GeoDataFrame({"place": shapes, "other": shapes.to_crs(4326)}, geometry="place")
    restored = there_and_back(table)
    assert_geodataframe_equal(restored, table)
    assert (restored.geometry[0].z, restored["other"].crs) == (3, 4326)


def test_objects_of_other_kinds_are_saved_as_text_with_a_warning(tmp_path):
    table = pd.DataFrame({"Cd": [1.0, 2.0, 4.0], "remark": [{1}, None, None]})
    with pytest.warns(DataWarning, match="type set, which are saved as text"):
        path = sre.lm("Cd ~ 1", table).save(tmp_path / "model.zip")
    assert sre.load(path).params.iloc[0] == pytest.approx(7 / 3)
