"""An assessment's rasters, as covariates of its samples and of its cells."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import pandas as pd
from geopandas import GeoDataFrame
from pyproj import CRS

from spatialreg_env._language import Phrase, percent
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.errors import DataError, OptionError
from spatialreg_env.mapping.raster_covariates import ClassesLike, with_rasters
from spatialreg_env.reading.rasters.naming import BandLike, RastersLike, named_rasters, opened_band


@dataclass(frozen=True)
class RasterRequest:
    """The arguments `rasters` and `classes` of `assess`. `sources` has each band by its name."""

    sources: Mapping[str, BandLike]
    classes: ClassesLike

    @classmethod
    def of(cls, rasters: RastersLike | None, classes: ClassesLike) -> "RasterRequest | None":
        """The request, or None if there are no rasters."""
        if rasters is not None:
            return cls(named_rasters(rasters), classes)
        if classes is not None:
            raise OptionError("classes= says which rasters hold classes. Give rasters= too.")
        return None

    @property
    def crs(self) -> CRS | None:
        """That of the first raster that has one."""
        for name, source in self.sources.items():
            with opened_band(name, source) as band:
                if band.crs is not None:
                    return band.crs
        return None

    def at_samples(
        self, rows: GeoDataFrame, reserved: Collection[str], screening: Screening
    ) -> GeoDataFrame:
        """The rows with a column for each raster, none of which takes a `reserved` name."""
        with recorded() as warned:
            rows = with_rasters(
                rows, self.sources, classes=self.classes, noun="sample", reserved=reserved
            )
        # The gaps are counted once it is known which rasters are used.
        of_gaps = tuple(f"{name} is missing for" for name in self.sources)
        screening.caveats += [
            Phrase("About the rasters: {message}", message=message)
            for message, _ in warned
            if not message.startswith(of_gaps)
        ]
        return rows

    def at_cells(self, cells: GeoDataFrame) -> GeoDataFrame:
        """The cells with a column for each raster."""
        # What this warns of was said of the samples, or is said by `check_gaps`.
        with recorded():
            return with_rasters(cells, self.sources, classes=self.classes, noun="cell")


def check_gaps(
    names: Collection[str], rows: GeoDataFrame, cells: pd.DataFrame, screening: Screening
) -> None:
    """Count the samples and the cells at which each of these rasters has no value."""
    for name in names:
        if left_out := int((rows[name].isna() & rows.geometry.notna()).sum()):
            screening.caveats.append(
                Phrase(
                    "Samples that are outside the raster {name} or on its no-data, and so in no "
                    "model: {n}.",
                    name=name,
                    n=left_out,
                )
            )
        is_blank = cells[name].isna()
        if is_blank.all():
            raise DataError(
                f"The raster {name} has no value in any cell of the map. Check the boundary, or "
                "leave that raster out."
            )
        if is_blank.any():
            screening.caveats.append(
                Phrase(
                    "The raster {name} has no value in {n} of the map's {total} cells ({share}). "
                    "They are blank and count in no total, but they may be contaminated.",
                    name=name,
                    n=int(is_blank.sum()),
                    total=len(cells),
                    share=percent(float(is_blank.mean())),
                )
            )
