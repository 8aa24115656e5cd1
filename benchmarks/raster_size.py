"""Time and peak memory of 1,000 points from a synthetic raster: python -m benchmarks.raster_size

The raster has 20,000 × 20,000 cells, and takes 1.6 GB of temporary disk space.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import shapely

import spatialreg_env as sre
from benchmarks.speed.harness import peak_bytes

SIDE, ROWS_AT_ONCE, CRS = 20_000, 512, 32631
LAYOUTS = {
    "striped": {},
    "tiled": {"tiled": True},
    "tiled and compressed": {"tiled": True, "compress": "zstd", "zstd_level": 1, "predictor": 3},
}


def write(path: Path, layout: dict) -> None:
    """A plane, which bilinear interpolation must give back."""
    shape = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "float32"}
    place = {"crs": CRS, "transform": rasterio.Affine(1, 0, 0, 0, -1, SIDE)}
    x = np.arange(SIDE, dtype="float32") + 0.5
    with rasterio.open(path, "w", **shape, **place, **layout) as file:
        for top in range(0, SIDE, ROWS_AT_ONCE):
            y = SIDE - x[top : top + ROWS_AT_ONCE, None]
            file.write(x + 2 * y, 1, window=((top, top + len(y)), (0, SIDE)))


def measure(path: str) -> None:
    """The peak is that of the whole process, with its imports."""
    x, y = np.random.default_rng(0).uniform(1, SIDE - 1, (2, 1000))
    points = geopandas.GeoDataFrame(geometry=shapely.points(x, y), crs=CRS)
    start = time.perf_counter()
    error = np.abs(sre.sample_rasters(points, {"plane": path})["plane"] - x - 2 * y).max()
    seconds = time.perf_counter() - start
    print(f"{seconds:.1f} s, {peak_bytes() / 1e6:.0f} MB, largest error {error:.1g}")


def main() -> None:
    """Each layout is read in a process of its own."""
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder) / "plane.tif", layout)
            print(f"{name}: ", end="", flush=True)
            subprocess.run([sys.executable, "-m", "benchmarks.raster_size", path], check=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
