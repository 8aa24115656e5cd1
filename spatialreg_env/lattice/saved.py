"""A SAR or CAR model as it is saved, with its weights and the places of their units."""

from dataclasses import dataclass, replace

import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.rows import Rows
from spatialreg_env.data.table import Dates, Labels, Table
from spatialreg_env.lattice.model import LatticeModel, fit_lattice
from spatialreg_env.lattice.new_units import KnownUnits
from spatialreg_env.lattice.rules import NeighbourRule
from spatialreg_env.lattice.weight_matrix import WeightMatrix
from spatialreg_env.prediction.model import SavedModel
from spatialreg_env.regression.saved import SavedSpecification
from spatialreg_env.space.metric import LocalFrame
from spatialreg_env.space.sites import Sites


@dataclass(frozen=True)
class SavedLattice(SavedModel):
    """`spatial_params` are ρ, λ or both, as `fit_lattice` holds them. The coefficients follow from
    those by least squares.
    """

    kind: str
    durbin: bool
    spec: SavedSpecification
    data: pd.DataFrame
    units: KnownUnits
    spatial_params: Array
    converged: bool
    on_bound: bool

    records = (
        *(SavedSpecification, KnownUnits, WeightMatrix, NeighbourRule),
        *(Rows, Table, Labels, Dates, Sites, LocalFrame),
    )

    @classmethod
    def of(cls, model: LatticeModel) -> "SavedLattice":
        """From a fitted model."""
        return cls(
            kind=model.kind,
            durbin=model.durbin,
            spec=SavedSpecification.of(model.spec),
            data=model.data,
            units=model.units,
            spatial_params=model.estimate.params * model.weights.common_scale,
            converged=model.estimate.converged,
            on_bound=model.estimate.on_bound,
        )

    def restore(self, *, estimate_again: bool) -> LatticeModel:
        spec = self.spec.restore()
        if estimate_again:
            return fit_lattice(self.kind, spec, self.data, self.units, durbin=self.durbin)
        model = fit_lattice(
            self.kind, spec, self.data, self.units, self.spatial_params, durbin=self.durbin
        )
        estimate = replace(model.estimate, converged=self.converged, on_bound=self.on_bound)
        return replace(model, estimate=estimate)
