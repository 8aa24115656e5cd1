"""The samples as Bayesian kriging sees them, and the back end that suits their number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.geostat.bayes.warps import StandardLogs
from spatialreg_env.gp.correlation_prior import Correlation
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.gp.vecchia.noise_table import NoiseTable
from spatialreg_env.gp.vecchia.process import VecchiaProcess
from spatialreg_env.space.depths import has_depth, horizontal_part, stretched
from spatialreg_env.space.nearest import in_patches, typical_spacing
from spatialreg_env.space.sites import distinct_places

# What gives the likelihood of every nugget and response under one correlation.
Likelihoods: TypeAlias = Spectrum | NoiseTable
Process: TypeAlias = DenseProcess | VecchiaProcess


@dataclass(frozen=True)
class Samples:
    """Each place is conditioned on so many `neighbours`, or on all others if that is None."""

    places: Array
    trend: Array
    logs: StandardLogs
    neighbours: int | None

    def __len__(self) -> int:
        return len(self.places)

    def in_patches(self, size: int, patch_size: int) -> "Samples":
        """About so many of them. The trend keeps only what these can estimate."""
        if size >= len(self):
            return self
        rows = in_patches(self.places, size, patch_size)
        basis, lengths, _ = np.linalg.svd(self.trend[rows], full_matrices=False)
        trend = basis[:, lengths > 1e-10 * lengths[0]]
        return replace(self, places=self.places[rows], trend=trend, logs=self.logs[rows])

    @cached_property
    def layout(self) -> VecchiaLayout:
        """The neighbours, which serve every correlation."""
        assert self.neighbours is not None
        if not has_depth(self.places):
            return VecchiaLayout.of(self.places, self.neighbours, np.asarray)
        # So stretched, a sample's neighbours are a few layers of about a dozen cores.
        spacing = typical_spacing(distinct_places(horizontal_part(self.places))[0])
        stretch = 1.5 * spacing / self.places[:, -2].std()
        return VecchiaLayout.of(self.places, self.neighbours, partial(stretched, stretch))

    def likelihoods(self, correlations: Sequence[Correlation]) -> Iterator[Likelihoods]:
        """Those of each correlation in turn."""
        if self.neighbours is not None:
            return map(self.noise_table, correlations)
        return in_threads(lambda each: each.spectrum(self.places, self.trend), correlations)

    def noise_table(self, correlation: Correlation) -> NoiseTable:
        """The likelihoods of one correlation by Vecchia's approximation."""
        return NoiseTable(correlation.covariance(), self.layout, self.trend)

    def process(self, covariance: Covariance, noise_share: float, values: Array) -> Process:
        """The process of some columns of values at these samples."""
        observations = Observations(
            self.places, values, np.full(len(self), noise_share), self.trend
        )
        if self.neighbours is None:
            return DenseProcess.of(covariance, observations)
        return VecchiaProcess.of(covariance, observations, self.layout)
