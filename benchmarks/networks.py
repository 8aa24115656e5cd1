"""Three published systems on the agencies' own files, which the project may not ship.

python -m benchmarks.networks DATA_FOLDER FIGURE_FOLDER [madrid] [guadalajara] [utah]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import spatialreg_env as sre


def madrid(data: Path, out: Path) -> None:
    """Hourly NO₂ per postal code, and the validation of Gómez-Aparici (2023)."""
    folder = data / "madrid"
    series = sre.read_series(
        sorted(folder.glob("*_mo19.csv")),
        stations=folder / "informacion_estaciones_red_calidad_aire.csv",
        unit="µg/m³",
    )
    series["variable"] = series["variable"].replace({8: "NO₂", 14: "O₃"})
    series.attrs["units"] = {"value": "µg/m³"}
    codes = sre.read_samples(folder / "9108-MADRID.zip")
    no2 = sre.spacetime.interpolate(series, codes, variable="NO₂", label="COD_POSTAL", rescale=True)
    print(dict(no2.sizes), no2.attrs["model"], no2["far"].attrs, int(no2["far"].sum()))
    means = no2[["mean", "far"]].mean("time").to_dataframe()
    print(means.groupby("far")["mean"].describe())
    figure = sre.plot.map(
        no2.mean("time", keep_attrs=True),
        title="Mean NO₂ by postal code, January and February 2019",
    )
    figure.axes[0].set(xlim=(-3.87, -3.48), ylim=(40.28, 40.57))
    figure.savefig(out / "madrid.png", dpi=90)
    tested = sre.spacetime.holdout(series, variables=["NO₂", "O₃"], radii=[None, 5000])
    print(tested.held_out, tested.table.query("fraction == 0.85").round(2).to_string(), sep="\n")
    print(tested.correlations.query("fraction == 0.85").round(2).to_string())


def guadalajara(data: Path, out: Path) -> None:
    """Monthly regional risk of ozone on a 133 × 133 grid (Sánchez 2017)."""
    folder = data / "guadalajara"
    series = sre.read_series(folder / "O3.csv", stations=folder / "Estaciones.csv", unit="ppm")
    series = series.rename(columns={"value": "O3"})
    series.attrs["units"] = {"O3": "ppm"}
    west, south, east, north = series.drop_duplicates("station").to_crs(32613).total_bounds
    x, y, half = (west + east) / 2, (south + north) / 2, 133 * 100
    grid = sre.grid(shapely.box(x - half, y - half, x + half, y + half), cell=200, crs=32613)
    risk = sre.spacetime.regional_risk(series, grid, limit=0.11, value="O3")
    print(
        dict(risk.sizes),
        risk.attrs["model"],
        risk[["steps", "steps_exceeding"]].to_pandas().T,
        sep="\n",
    )
    sre.plot.regional_risk(risk).savefig(out / "guadalajara.png", dpi=80)


def utah(data: Path, out: Path) -> None:
    """The three-way comparison of Mendoza and Herrera (2010), on one aquifer's March levels."""
    archive, stem = data / "utah/utah_test_files.zip", "ut_1940-2020_{}_with_aquifers.csv"
    wells = sre.read_samples(archive, sheet=stem.format("wells"))
    series = sre.read_series(archive, sheet=stem.format("timeseries"), stations=wells, unit="ft")
    times = series["time"].dt
    chosen = (
        series["Aquifer_Name"].eq("Escalante Valley-Beryl-Enterprise")
        & times.year.between(2000, 2015)
        & (times.month == 3)
    )
    march = (
        series[chosen].assign(year=times.year).drop_duplicates(["station", "year"]).to_crs(32612)
    )
    march = march.drop(columns=["long_dec", "lat_dec"]).rename(columns={"value": "head"})
    march.attrs["units"] = {"head": "ft"}
    fit = sre.spacetime.krige("head ~ x + y + time", march, time_unit="year")
    print(fit, sre.spacetime.compare_methods(fit, by="year").round(3), sep="\n")
    fit.plot().savefig(out / "utah_variogram.png", dpi=80)
    counts = march["station"].value_counts()
    fit.plot(stations=counts.index[[0, np.argmax(counts <= 8)]]).savefig(out / "utah.png", dpi=80)


if __name__ == "__main__":
    pd.set_option("display.width", 150)
    for name in sys.argv[3:] or ("madrid", "guadalajara", "utah"):
        globals()[name](Path(sys.argv[1]), Path(sys.argv[2]))
