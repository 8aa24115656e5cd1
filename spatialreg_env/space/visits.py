"""Rows as visits to places, so that a place counts once however often it was sampled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.space.sites import place_codes


@dataclass(frozen=True)
class Visits:
    """`place` numbers each row's place from 0. `at` and `by_key` do so in order of first visit."""

    place: Array

    @classmethod
    def at(cls, coordinates: Array) -> Self:
        """The visits of rows with these coordinates."""
        return cls.by_key(place_codes(coordinates))

    @classmethod
    def by_key(cls, keys: Array) -> Self:
        """The visits of rows that are at one place if their keys are equal."""
        return cls(pd.factorize(keys)[0])

    @cached_property
    def counts(self) -> Array:
        """How many rows each place has."""
        return np.bincount(self.place)

    @cached_property
    def first_rows(self) -> Array:
        """The first row of each place."""
        return np.unique(self.place, return_index=True)[1]

    @property
    def repeats(self) -> int:
        """How many more rows there are than places."""
        return len(self.place) - len(self.counts)

    @property
    def shares(self) -> Array:
        """Each row's share of its place."""
        return 1 / self.counts[self.place]

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """The matrix that takes values of the rows to their mean at each place."""
        return sparse.csr_array((self.shares, (self.place, np.arange(len(self.place)))))
