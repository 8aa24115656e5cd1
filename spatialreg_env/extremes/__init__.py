"""Block maxima, GEV regressions, and max-stable processes (Muñiz 2013)."""

from spatialreg_env._blas import export_doors
from spatialreg_env.extremes.blocks import block_maxima
from spatialreg_env.extremes.coefficients import extremal_coefficient
from spatialreg_env.extremes.gev_regression import gev
from spatialreg_env.extremes.maps import return_level_map
from spatialreg_env.extremes.max_stable import compare, max_stable
from spatialreg_env.extremes.simulation import simulate
from spatialreg_env.extremes.trend import trend

__all__ = [
    "block_maxima",
    "compare",
    "extremal_coefficient",
    "gev",
    "max_stable",
    "return_level_map",
    "simulate",
    "trend",
]
export_doors(globals())
