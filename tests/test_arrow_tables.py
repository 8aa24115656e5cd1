"""Tables of polars and pyarrow give the results of the same table in pandas."""

import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning
from tests.support import load, quiet

XY = {"coords": ("x", "y")}
TABLES = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
}
COLUMNS = {
    "polars": pl.Series,
    "array": pa.array,
    "chunked": lambda values: pa.chunked_array([values[:7], values[7:]]),
}
SOIL = load("meuse")[["x", "y", "zinc", "copper", "dist"]][::3].reset_index(drop=True)
CORNERS = pd.DataFrame({"x": [179e3, 181e3, 181e3, 179e3], "y": [330e3, 330e3, 333e3, 333e3]})
CELLS = pd.DataFrame(
    [(x, y) for x in range(179_500, 180_500, 200) for y in range(330_500, 331_500, 200)],
    columns=["x", "y"],
)


def synthetic_network():
    random = np.random.default_rng(0)
    stations = SOIL[["x", "y"]][::7].assign(station=list("abcdefgh"))
    times = pd.DataFrame({"time": pd.date_range("2000-01-01", periods=60, freq="QS")})
    return stations.merge(times, how="cross").assign(value=random.gumbel(20, 3, 480))


NETWORK = synthetic_network()
MAXIMA = NETWORK.assign(block=np.tile(np.arange(60), 8)).drop(columns="time")


def kriged(table):
    model = sre.VariogramModel("exponential", psill=0.5, range=400, nugget=0.05)
    return sre.krige("log(zinc) ~ 1", table(SOIL), model=model, **XY)


def weights(table):
    return sre.spatial_weights(table(SOIL), "knn", k=4, **XY)


CALLS = {
    "gam": lambda table: sre.gam("log(zinc) ~ s(dist)", data=table(SOIL)).predict(new=table(SOIL)),
    "describe": lambda table: sre.describe(table(SOIL), ["zinc"]),
    "background": lambda table: sre.background(table(SOIL), "zinc", site=table(SOIL[:20])),
    "simulate": lambda table: kriged(table).simulate(table(CELLS), 3, seed=0),
    "map": lambda table: sre.predict_map(kriged(table), table(CELLS))["mean"].to_pandas(),
    "idw": lambda table: sre.idw("zinc ~ 1", table(SOIL), **XY).predict(table(CELLS)),
    "sar": lambda table: sre.sar("log(zinc) ~ dist", table(SOIL), weights(table)).params,
    "grid": lambda table: sre.grid(table(CORNERS), cell=500).get_coordinates(),
    "trends": lambda table: sre.spacetime.trends(table(NETWORK), **XY)["slope"],
    "interpolate": lambda table: sre.spacetime.interpolate(
        table(NETWORK), table(CELLS), method="idw", **XY
    ).to_dataframe(),
    "gev": lambda table: sre.extremes.gev("value ~ x", table(MAXIMA)).params,
    "assess": lambda table: str(
        sre.assess(
            table(SOIL),
            "zinc",
            boundary=table(CORNERS),
            cell=250,
            models=["lm"],
            folds=3,
            next_sites=1,
            progress=False,
            **XY,
        )
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_public_functions_take_polars(name):
    with quiet():
        result, expected = CALLS[name](pl.from_pandas), CALLS[name](pd.DataFrame)
    assert result == expected if isinstance(result, str) else result.equals(expected)


def test_a_simulation_and_its_figure():
    treatment = sre.simulation.treatments()[:1]
    options = {"replicates": 5, "models": ["glm"], "progress": False}
    estimates = sre.simulation.run_replicates(pl.from_pandas(treatment), **options)
    assert estimates.equals(sre.simulation.run_replicates(treatment, **options))
    table = pl.from_pandas(estimates)
    assert sre.simulation.summarize(table).bias.equals(sre.simulation.summarize(estimates).bias)
    curves = [
        sre.plot.densities(given).axes[0].lines[0].get_xydata() for given in (table, estimates)
    ]
    np.testing.assert_array_equal(*curves)


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table(kind):
    assert CALLS["gam"](TABLES[kind]).equals(CALLS["gam"](pd.DataFrame))


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_is_matched_by_position_whatever_the_index(kind):
    data = SOIL.sample(frac=1, random_state=0)
    column = COLUMNS[kind](data.copper.to_numpy())
    fit = sre.lm("zinc ~ dist", data, weights=column)
    assert fit.params.equals(sre.lm("zinc ~ dist", data, weights="copper").params)
    w = sre.spatial_weights(data, "knn", k=4, **XY)
    assert sre.moran(column, w).statistic == sre.moran(data.copper, w).statistic
    is_near = (data.dist < 0.4).to_numpy()
    assert fit.refit(COLUMNS[kind](is_near)).params.equals(fit.refit(is_near).params)


@pytest.mark.parametrize("as_arrow", [False, True])
def test_types_and_nulls(as_arrow):
    random = np.random.default_rng(1)
    plain = pd.DataFrame(
        {
            "z": random.integers(1, 999, 60) / 10,
            "count": [None, *random.integers(9, size=59).tolist()],
            "wet": [True, None, *(random.random(58) < 0.5).tolist()],
            "depth": pd.Categorical(
                ["top", "deep", None, *["mid", "top", "deep"] * 19], ["top", "mid", "deep"]
            ),
            "day": pd.date_range("2020-01-01", periods=60, freq="11D").where(np.arange(60) != 3),
            "id": pd.array([2**60 + i % 2 if i != 4 else None for i in range(60)]),
        }
    )
    table = pl.from_pandas(plain).with_columns(
        pl.Series("z", [Decimal(str(value)) for value in plain.z]),
        pl.col("count").cast(pl.Int16),
        pl.col("depth").cast(pl.String).cast(pl.Enum(["top", "mid", "deep"])),
        pl.col("day").cast(pl.Date),
        nothing=None,
        lists=pl.concat_list("count"),
    )
    formula = "z ~ count + wet + depth + day + C(id)"
    with pytest.warns(DataWarning, match="Left out 5 of 60"):
        fit = sre.lm(formula, table.to_arrow() if as_arrow else table)
    with quiet():
        assert fit.params.equals(sre.lm(formula, plain).params)


def test_polars_categories_are_sorted_and_odd_columns_do_no_harm():
    table = pl.from_pandas(SOIL[:51]).with_columns(
        pl.Series("soil", ["sand", "clay", "peat"] * 17, dtype=pl.Categorical),
        pl.Series("things", [object()] * 51, dtype=pl.Object),
        pl.col("copper").cast(getattr(pl, "Int128", pl.Int64)),
    )
    names = ["Intercept", "soil[T.peat]", "soil[T.sand]", "copper"]
    assert sorted(sre.lm("zinc ~ soil + copper", table).params.index) == sorted(names)
    with pytest.raises(DataError, match="no rows"):
        sre.lm("zinc ~ copper", table.head(0))


@pytest.mark.parametrize("kind", ["WKB", "geoarrow", "parquet", "parquet metadata alone"])
def test_geometry_comes_with_its_crs(kind, tmp_path):
    soil = sre.datasets.meuse()[["zinc", "geometry"]].to_crs(4326)
    if kind.startswith("parquet"):
        soil.to_parquet(tmp_path / "soil.parquet")
        table = pq.read_table(tmp_path / "soil.parquet")
        if kind.endswith("alone"):
            fields = [field.remove_metadata() for field in table.schema]
            table = pa.table(table.columns, schema=pa.schema(fields, table.schema.metadata))
    else:
        table = pa.table(soil.to_arrow(geometry_encoding=kind))
    assert str(sre.variogram("zinc ~ 1", table)) == str(sre.variogram("zinc ~ 1", soil))


def test_damaged_geoparquet_metadata_is_named():
    table = pa.table(SOIL).replace_schema_metadata({"geo": "{"})
    with pytest.raises(DataError, match="geopandas.read_parquet"):
        sre.lm("zinc ~ dist", table)


def test_polars_is_never_imported():
    code = "import sys, spatialreg_env._blas as blas; blas.door(len)([1]); "
    subprocess.run([sys.executable, "-c", code + "assert 'polars' not in sys.modules"], check=True)
