"""The rows at which a model is asked to predict, once they have been read and checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import Table
from spatialreg_env.space.sites import Sites


@dataclass(frozen=True)
class Targets:
    """`usable` are the positions that can be predicted. Every other field covers all rows.

    `weights` are the prior weights of new samples, and `sites` is None unless the model needs
    places. `is_extrapolated` marks rows so far outside the samples that their prediction should not
    be trusted. A model that needs more of each row adds fields in a subclass, and extends `take`.
    """

    table: Table
    usable: Array
    weights: Array
    sites: Sites | None
    is_extrapolated: Array

    def __len__(self) -> int:
        return len(self.table)

    @property
    def index(self) -> pd.Index:
        """The rows' labels."""
        return self.table.index

    @cached_property
    def is_usable(self) -> Array:
        """`usable` as a mask."""
        mask = np.zeros(len(self), dtype=bool)
        mask[self.usable] = True
        return mask

    @property
    def places(self) -> Array:
        """The targets as points of a covariance, for a model that asked for places."""
        assert self.sites is not None
        return self.sites.points

    def take(self, rows: slice | Array) -> Self:
        """Some of the rows, such as one tile of a map. They need no further check."""
        return replace(
            self,
            table=self.table[rows],
            usable=np.flatnonzero(self.is_usable[rows]),
            weights=self.weights[rows],
            sites=None if self.sites is None else self.sites[rows],
            is_extrapolated=self.is_extrapolated[rows],
        )

    def dispersion(self, scale: float) -> Array:
        """The dispersion of a new sample in each row."""
        return scale / np.where(self.weights > 0, self.weights, np.nan)
