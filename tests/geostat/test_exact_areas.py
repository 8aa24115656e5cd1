"""A sampled point has no area, so exact=True changes no area, even if every cell is sampled."""

import geopandas
import numpy as np
import pandas as pd
import shapely

import spatialreg_env as sre
from tests.support import quiet, synthetic_field


def test_areas_are_as_without_it():
    random = np.random.default_rng(0)
    zone = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 80, 80)], crs=32631)
    cells = sre.grid(zone, cell=10)
    xy = shapely.get_coordinates(cells.geometry.array)
    synthetic = cells.assign(z=10 + synthetic_field(random, xy, 1, 30) + random.normal(0, 0.5, 64))
    model = sre.VariogramModel("exponential", psill=1, range=30, nugget=0.25)
    exact, filtered = (
        sre.krige("z ~ 1", synthetic, model=model, exact=flag) for flag in (True, False)
    )
    assert (exact.predict(cells)["sd"] == 0).all()
    for result in (
        lambda fit: fit.predict(zone, grid=cells, limit=10, interval=0.9),
        lambda fit: pd.DataFrame([str(sre.exceedance_area(fit, cells, limit=10))]),
        lambda fit: sre.remediation(fit, cells, limit=10).area.to_frame(),
    ):
        with quiet():
            pd.testing.assert_frame_equal(result(exact), result(filtered))
