"""Every figure, as a matplotlib Figure. Fits and variograms draw theirs with `.plot()`."""

from spatialreg_env._blas import export_doors
from spatialreg_env.plot.cores import plot_core as core
from spatialreg_env.plot.maps import plot_map as map
from spatialreg_env.plot.maps import plot_panels as maps
from spatialreg_env.plot.remediation import plot_outlines as outlines
from spatialreg_env.plot.sections import plot_section as section
from spatialreg_env.plot.simulation import plot_densities as densities
from spatialreg_env.plot.spacetime import plot_regional_risk as regional_risk
from spatialreg_env.plot.station_trends import plot_trends as trends

__all__ = ["core", "densities", "map", "maps", "outlines", "regional_risk", "section", "trends"]
export_doors(globals())
