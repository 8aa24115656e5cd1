"""Every figure, as a matplotlib Figure. Fits and variograms draw theirs with `.plot()`."""

from spatialreg_env.plot.maps import plot_map as map

__all__ = ["map"]
