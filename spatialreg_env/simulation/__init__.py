"""Monte Carlo studies of the estimators, by default that of Toriz (2016)."""

from spatialreg_env._blas import export_doors
from spatialreg_env.simulation.study import run_replicates, run_study
from spatialreg_env.simulation.summary import summarize
from spatialreg_env.simulation.treatment import treatments

__all__ = ["run_replicates", "run_study", "summarize", "treatments"]
export_doors(globals())
