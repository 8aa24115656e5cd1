"""Monitoring networks step by step, and kriging in space and time together."""

from spatialreg_env._blas import export_doors
from spatialreg_env.spacetime.comparison import compare_methods
from spatialreg_env.spacetime.holdout import holdout
from spatialreg_env.spacetime.interpolation import interpolate
from spatialreg_env.spacetime.kriging import krige
from spatialreg_env.spacetime.models import Metric, ProductSum, Separable
from spatialreg_env.spacetime.pooled import pooled_variogram
from spatialreg_env.spacetime.risk import regional_risk
from spatialreg_env.spacetime.sample_variogram import variogram
from spatialreg_env.spacetime.station_trends import trends

__all__ = [
    "Metric",
    "ProductSum",
    "Separable",
    "compare_methods",
    "holdout",
    "interpolate",
    "krige",
    "pooled_variogram",
    "regional_risk",
    "trends",
    "variogram",
]
export_doors(globals())
