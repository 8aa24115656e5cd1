"""From a formula and soil, air or groundwater samples to an exceedance map.

The public names are those of `__all__`. Each is imported when it is first used, so that
importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialreg_env._importing import without_garbage_collection
from spatialreg_env._version import __version__ as __version__

if TYPE_CHECKING:
    from spatialreg_env import errors as errors
    from spatialreg_env import extremes as extremes
    from spatialreg_env import plot as plot
    from spatialreg_env import simulation as simulation
    from spatialreg_env import spacetime as spacetime
    from spatialreg_env.assessment.assess import assess as assess
    from spatialreg_env.assessment.contaminants import contaminant_study as contaminant_study
    from spatialreg_env.covariance.coregionalisation import Coregionalization as Coregionalization
    from spatialreg_env.covariance.model import VariogramModel as VariogramModel
    from spatialreg_env.covariance.model import VariogramSum as VariogramSum
    from spatialreg_env.data import datasets as datasets
    from spatialreg_env.data.describe import describe as describe
    from spatialreg_env.decisions.background import background as background
    from spatialreg_env.decisions.remediation import remediation as remediation
    from spatialreg_env.decisions.ucl import ucl as ucl
    from spatialreg_env.geostat.bayes.kriging import bayes_krige as bayes_krige
    from spatialreg_env.geostat.cokriging import cokrige as cokrige
    from spatialreg_env.geostat.idw import idw as idw
    from spatialreg_env.geostat.kriging import krige as krige
    from spatialreg_env.geostat.kriging import krige_residuals as krige_residuals
    from spatialreg_env.geostat.variograms import variogram as variogram
    from spatialreg_env.lattice.autocorrelation import geary as geary
    from spatialreg_env.lattice.autocorrelation import moran as moran
    from spatialreg_env.lattice.autocorrelation import moran_by_style as moran_by_style
    from spatialreg_env.lattice.correlogram import correlogram as correlogram
    from spatialreg_env.lattice.lagrange import lagrange_tests as lagrange_tests
    from spatialreg_env.lattice.local import getis_ord as getis_ord
    from spatialreg_env.lattice.local import local_moran as local_moran
    from spatialreg_env.lattice.models import car as car
    from spatialreg_env.lattice.models import sar as sar
    from spatialreg_env.lattice.weights import spatial_weights as spatial_weights
    from spatialreg_env.loading import load as load
    from spatialreg_env.mapping.exceedance_area import exceedance_area as exceedance_area
    from spatialreg_env.mapping.exceedance_volume import exceedance_volume as exceedance_volume
    from spatialreg_env.mapping.grids import grid as grid
    from spatialreg_env.mapping.maps import predict_map as predict_map
    from spatialreg_env.mapping.raster_covariates import sample_rasters as sample_rasters
    from spatialreg_env.reading.samples import read_samples as read_samples
    from spatialreg_env.reading.series import read_series as read_series
    from spatialreg_env.regression.anova import anova as anova
    from spatialreg_env.regression.models import gam as gam
    from spatialreg_env.regression.models import gamm as gamm
    from spatialreg_env.regression.models import glm as glm
    from spatialreg_env.regression.models import glmm as glmm
    from spatialreg_env.regression.models import lm as lm
    from spatialreg_env.sampling.decision_size import decision_sample_size as decision_sample_size
    from spatialreg_env.sampling.designs import sampling_design as sampling_design
    from spatialreg_env.sampling.effective_size import (
        effective_sample_size as effective_sample_size,
    )
    from spatialreg_env.sampling.hot_spots import hotspot_spacing as hotspot_spacing
    from spatialreg_env.sampling.sample_size import recommend_sample_size as recommend_sample_size
    from spatialreg_env.validation.comparison import compare as compare
    from spatialreg_env.validation.cross_validation import cross_validate as cross_validate

_MODULES = {
    "datasets": "data.datasets",
    "errors": "errors",
    "plot": "plot",
    "simulation": "simulation",
    "spacetime": "spacetime",
    "extremes": "extremes",
}
_HOMES = {
    "describe": "data.describe",
    "ucl": "decisions.ucl",
    "background": "decisions.background",
    "read_samples": "reading.samples",
    "read_series": "reading.series",
    "load": "loading",
    "assess": "assessment.assess",
    **dict.fromkeys(["lm", "glm", "glmm", "gam", "gamm"], "regression.models"),
    "anova": "regression.anova",
    "spatial_weights": "lattice.weights",
    "moran": "lattice.autocorrelation",
    "geary": "lattice.autocorrelation",
    "moran_by_style": "lattice.autocorrelation",
    "local_moran": "lattice.local",
    "getis_ord": "lattice.local",
    "correlogram": "lattice.correlogram",
    "lagrange_tests": "lattice.lagrange",
    "sar": "lattice.models",
    "car": "lattice.models",
    "recommend_sample_size": "sampling.sample_size",
    "decision_sample_size": "sampling.decision_size",
    "hotspot_spacing": "sampling.hot_spots",
    "sampling_design": "sampling.designs",
    "VariogramModel": "covariance.model",
    "VariogramSum": "covariance.model",
    "variogram": "geostat.variograms",
    "krige_residuals": "geostat.kriging",
    "Coregionalization": "covariance.coregionalisation",
    "krige": "geostat.kriging",
    "bayes_krige": "geostat.bayes.kriging",
    "cokrige": "geostat.cokriging",
    "idw": "geostat.idw",
    "cross_validate": "validation.cross_validation",
    "compare": "validation.comparison",
    "remediation": "decisions.remediation",
    "exceedance_area": "mapping.exceedance_area",
    "exceedance_volume": "mapping.exceedance_volume",
    "contaminant_study": "assessment.contaminants",
    "grid": "mapping.grids",
    "sample_rasters": "mapping.raster_covariates",
    "predict_map": "mapping.maps",
    "effective_sample_size": "sampling.effective_size",
}
__all__ = sorted(_MODULES | _HOMES)


def _imported(module: str) -> object:
    with without_garbage_collection():
        return import_module(f"{__name__}.{module}")


def __getattr__(name: str) -> Any:
    value: object
    if name in _MODULES:
        value = _imported(_MODULES[name])
    elif name in _HOMES:
        from spatialreg_env._blas import exported

        value = exported(getattr(_imported(_HOMES[name]), name), __name__)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
