"""Bundled data. Credit and licence are in `bundled/README.md` beside this file."""

from importlib import resources
from importlib.resources.abc import Traversable

import geopandas
import numpy as np
import pandas as pd
import shapely

__all__ = [
    "limits",
    "meuse",
    "meuse_area",
    "meuse_grid",
    "mezquital_synthetic",
    "mezquital_synthetic_districts",
    "ozone_midwest",
    "pm10_germany",
    "wells_synthetic",
]

_MEUSE_CRS = 28992


def _bundled(file_name: str) -> Traversable:
    return resources.files("spatialreg_env.data") / "bundled" / file_name


def _read(name: str) -> pd.DataFrame:
    with _bundled(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def _meuse_points(name: str) -> geopandas.GeoDataFrame:
    table = _read(name)
    classes = table.columns.intersection(["ffreq", "soil", "lime", "landuse"])
    table = table.astype(dict.fromkeys(classes, "category"))
    points = geopandas.points_from_xy(table["x"], table["y"])
    return geopandas.GeoDataFrame(table, geometry=points, crs=_MEUSE_CRS)


def meuse() -> geopandas.GeoDataFrame:
    """Load 155 topsoil samples from the flood plain of the Meuse near Stein.

    They are those of Rikken and van Rijn (1993), from the R package sp.

    Returns
    -------
    GeoDataFrame
        The samples, in EPSG:28992. `cadmium`, `copper`, `lead` and `zinc` are in mg/kg, and a
        cadmium value of 0.2 stands for a non-detect. `dist` is the distance to the river, scaled
        from 0 to 1, and `dist.m` the same in metres. `elev` is the height above the river bed in
        metres, and `om` organic matter in percent. `ffreq` (flooding frequency, where 1 is most
        often), `soil`, `lime` and `landuse` are classes.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> len(soil), int(soil["zinc"].max())
    (155, 1839)
    """
    samples = _meuse_points("meuse")
    metals = dict.fromkeys(["cadmium", "copper", "lead", "zinc"], "mg/kg")
    samples.attrs["units"] = metals | {"elev": "m", "dist.m": "m", "om": "%", "x": "m", "y": "m"}
    return samples


def meuse_grid() -> geopandas.GeoDataFrame:
    """Load the centres of 3,103 cells of 40 m that cover the Meuse area.

    Returns
    -------
    GeoDataFrame
        The points, in EPSG:28992, with `x`, `y`, and the covariates `dist`, `ffreq` and `soil` of
        `meuse`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> cells = sre.datasets.meuse_grid()
    >>> len(cells), float(cells["dist"].max().round(2))
    (3103, 0.99)
    """
    cells = _meuse_points("meuse_grid")
    cells.attrs["boundary"] = meuse_area().geometry.iloc[0].wkt
    return cells


def meuse_area() -> geopandas.GeoDataFrame:
    """Load the outline of the area in which the Meuse samples were taken.

    Returns
    -------
    GeoDataFrame
        One polygon, in EPSG:28992.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> round(sre.datasets.meuse_area().area.sum() / 10_000)  # in hectares
    496
    """
    outline = shapely.Polygon(_read("meuse_area").to_numpy())
    return geopandas.GeoDataFrame(geometry=[outline], crs=_MEUSE_CRS)


def mezquital_synthetic() -> geopandas.GeoDataFrame:
    """Load 72 synthetic samples that resemble the unpublished ones of Toriz (2016).

    None is real. They were generated to match that study's summary statistics, Moran's I and linear
    models. They say nothing about any place in the Mezquital Valley, and figures drawn from them
    are stamped as synthetic.

    Returns
    -------
    GeoDataFrame
        `Cd`, `Cu`, `Cr`, `Ni`, `Pb` and `Zn` in mg/L, at made-up places (`lon`, `lat`, `altitude`)
        in three irrigation districts.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> float(sre.datasets.mezquital_synthetic()["Cd"].mean().round(2))
    0.34
    """
    table = _read("mezquital_synthetic")
    samples = geopandas.GeoDataFrame(
        table, geometry=geopandas.points_from_xy(table["lon"], table["lat"]), crs=4326
    )
    metals = dict.fromkeys(["Cd", "Cu", "Cr", "Ni", "Pb", "Zn"], "mg/L")
    samples.attrs["units"] = metals | {"altitude": "m"}
    return samples


def mezquital_synthetic_districts() -> geopandas.GeoDataFrame:
    """Load schematic outlines of the synthetic samples' three districts.

    They are not the real ones.

    Returns
    -------
    GeoDataFrame
        A polygon for each `district`, in longitude and latitude.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> sre.datasets.mezquital_synthetic_districts()["district"].tolist()
    ['003 Tula', '100 Alfajayucan', '112 Ajacuba']
    """
    corners = {
        "003 Tula": [
            (-99.36, 20.02),
            (-99.22, 19.98),
            (-99.15, 20.06),
            (-99.16, 20.17),
            (-98.96, 20.21),
            (-98.98, 20.33),
            (-99.14, 20.36),
            (-99.24, 20.29),
            (-99.35, 20.20),
        ],
        "100 Alfajayucan": [
            (-99.24, 20.29),
            (-99.14, 20.36),
            (-99.12, 20.48),
            (-99.25, 20.55),
            (-99.41, 20.51),
            (-99.43, 20.37),
            (-99.35, 20.28),
        ],
        "112 Ajacuba": [
            (-99.15, 20.06),
            (-99.02, 20.05),
            (-98.94, 20.12),
            (-98.96, 20.21),
            (-99.16, 20.17),
        ],
    }
    outlines = [shapely.Polygon(ring) for ring in corners.values()]
    return geopandas.GeoDataFrame(
        {"district": list(corners), "synthetic": True}, geometry=outlines, crs=4326
    )


def _series(
    name: str, *, value: str, unit: str, axes: tuple[str, str], crs: int
) -> geopandas.GeoDataFrame:
    with _bundled(f"{name}.csv.gz").open("rb") as file:
        table = pd.read_csv(file, compression="gzip", parse_dates=["date"], dtype={"station": str})
    table = table.rename(columns={"date": "time"})[["station", "time", value, *axes]]
    series = geopandas.GeoDataFrame(
        table, geometry=shapely.points(table[list(axes)].to_numpy()), crs=crs
    )
    series.attrs["units"] = {value: unit}
    return series


def pm10_germany() -> geopandas.GeoDataFrame:
    """Load daily PM10 at 69 rural stations in Germany in 2005.

    The readings are from the EEA's AirBase, through the R package gstat.

    Returns
    -------
    GeoDataFrame
        A row per `station` and `time`, with `pm10` in µg/m³, in EPSG:32632.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> readings = sre.datasets.pm10_germany()
    >>> readings["station"].nunique(), round(readings["pm10"].mean())
    (69, 18)
    """
    return _series("pm10_germany_2005", value="pm10", unit="µg/m³", axes=("x", "y"), crs=32632)


def ozone_midwest() -> geopandas.GeoDataFrame:
    """Load daily ozone at 153 stations in the US Midwest, in the summer of 1987.

    The readings are from the US EPA, through the R package fields.

    Returns
    -------
    GeoDataFrame
        A row per `station` and `time`, with the 8-hour `ozone` in ppb, in longitude and latitude.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> readings = sre.datasets.ozone_midwest()
    >>> readings["station"].nunique(), round(readings["ozone"].mean())
    (153, 51)
    """
    return _series("ozone_midwest_1987", value="ozone", unit="ppb", axes=("lon", "lat"), crs=4326)


def wells_synthetic() -> geopandas.GeoDataFrame:
    """Make synthetic yearly water levels at 45 made-up wells, from 2008 to 2019, with gaps.

    None is real. The water table falls to the east, and by 0.8 m a year. About that drift it has a
    product-sum covariance, with ranges of 5 km and 4 years.

    Returns
    -------
    GeoDataFrame
        A row per `station` and `time`, with the `head` in metres. `x` and `y` are metres on a local
        grid.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> wells = sre.datasets.wells_synthetic()
    >>> wells["station"].nunique(), wells["time"].nunique()
    (45, 12)
    """
    random = np.random.RandomState(7)
    n_wells, n_years = 45, 12
    years = np.arange(n_years)
    xy = np.round(random.uniform(0, 1, (n_wells, 2)) * [20_000, 14_000])
    space_factor = np.linalg.cholesky(np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 5000))
    time_factor = np.linalg.cholesky(np.exp(-np.abs(years[:, None] - years) / 4))
    drift = 1800 - 0.002 * xy[:, :1] - 0.8 * years
    by_well = 6 * space_factor @ random.normal(size=(n_wells, 1))
    by_year = time_factor @ random.normal(size=n_years)
    by_both = 2 * space_factor @ random.normal(size=(n_wells, n_years)) @ time_factor.T
    head = drift + by_well + by_year + by_both
    well, year = np.nonzero(random.uniform(size=head.shape) < 0.8)
    table = pd.DataFrame({"station": [f"W{i + 1:02}" for i in well]})
    table["time"] = pd.to_datetime([f"{2008 + i}-03-15" for i in year])
    table["head"] = np.round(head[well, year] + random.normal(0, 0.3, len(well)), 2)
    table = table.assign(x=xy[well, 0], y=xy[well, 1], synthetic=True)
    wells = geopandas.GeoDataFrame(table, geometry=shapely.points(xy[well]))
    wells.attrs["units"] = {"head": "m"}
    return wells


def limits() -> pd.DataFrame:
    """Load the limits that the package's source studies cite.

    Nothing applies them unasked, and they may since have been replaced. Those for metals are in
    mg/L and come from a standard for wastewater: never compare them with soil in mg/kg.

    Returns
    -------
    DataFrame
        Each limit has a row, with `substance`, `limit`, `unit`, `medium`, `averaging`, `source`,
        `cited_in` and `note`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> limits = sre.datasets.limits()
    >>> limits.query("substance == 'O3'")[["limit", "unit"]].to_numpy().tolist()
    [[0.11, 'ppm']]
    """
    return _read("limits")
