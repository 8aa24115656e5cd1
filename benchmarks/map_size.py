"""Time and peak memory of a kriged map of synthetic samples: python -m benchmarks.map_size CELLS"""

import sys
import time

import geopandas
import shapely

import spatialreg_env as sre
from benchmarks.speed.harness import peak_bytes
from benchmarks.speed.tables import field_survey


def main(cells: float) -> None:
    """From 72 samples to the grid and its six layers."""
    samples = field_survey(72)["d"]
    fit = sre.krige("log(z) ~ 1", samples, model="exponential", coords=("x", "y"), crs=28992)
    start = time.perf_counter()
    square = geopandas.GeoSeries([shapely.box(0, 0, 1000, 1000)], crs=28992)
    layers = sre.predict_map(fit, sre.grid(square, cell=1000 / cells**0.5), limit=11, interval=0.9)
    print(
        f"{layers['mean'].size:,} cells: {time.perf_counter() - start:.0f} s, "
        f"{peak_bytes() / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    main(float(sys.argv[1]))
