"""Joint draws of kriging's errors at any number of targets, without a matrix over their pairs.

A field is drawn at the samples and the targets together, the samples get their noise, and the
targets are kriged from them. What that misses is a draw of the error (Chilès and Delfiner 2012,
section 7.3.1). The field is drawn through Vecchia's factor, whichever back end does the kriging.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from spatialreg_env._common import Array, Matrix, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.gp.vecchia.conditionals import NoisyField
from spatialreg_env.gp.vecchia.factor import VecchiaFactor
from spatialreg_env.gp.vecchia.neighbours import USUAL_NEIGHBOURS, VecchiaLayout

# Takes a number of draws, and gives a row for each target and a column for each draw.
Sampler: TypeAlias = Callable[[int, np.random.Generator], Array]

# This share of noise keeps the factor of a very smooth field from becoming singular.
_JITTER = 1e-10
_DRAWS_PER_THREAD = 16


def kriging_errors(
    covariance: Covariance,
    samples: Array,
    noise: Array,
    targets: Array,
    krige: Callable[[Array], Array],
) -> Sampler:
    """The errors of `krige`, which takes columns of values at the samples to the targets."""
    layout = VecchiaLayout.of(np.vstack([samples, targets]), USUAL_NEIGHBOURS, covariance.positions)
    points = layout.neighbours.points
    field = NoisyField(covariance, points, _JITTER * covariance.variances(points))
    factor = VecchiaFactor.of(field, layout.neighbours)
    of_samples, of_targets = np.split(layout.place, [len(samples)])
    noise_sd = np.sqrt(noise)[:, None]

    def draw(draws: int, random: np.random.Generator) -> Array:
        observed, true = np.empty((len(samples), draws)), np.empty((len(targets), draws))

        def fill(job: tuple[slice, np.random.Generator]) -> None:
            part, its_random = job
            values = factor.draw(part.stop - part.start, its_random)
            errors = its_random.standard_normal((len(samples), values.shape[1]))
            observed[:, part] = values[of_samples] + noise_sd * errors
            true[:, part] = values[of_targets]

        parts = list(chunks(draws, 1, _DRAWS_PER_THREAD))
        list(in_threads(fill, zip(parts, random.spawn(len(parts)), strict=True)))
        true -= krige(observed)
        return true

    # So many values at the samples are held at once, however few the targets are.
    return lambda draws, random: np.hstack(
        [draw(part.stop - part.start, random) for part in chunks(draws, len(points), 40_000_000)]
    )


def weighted_errors(
    covariance: Covariance, samples: Array, noise: Array, targets: Array, weights: Matrix
) -> Sampler:
    """The same for sparse weights. Samples that have none are not drawn."""
    used = np.flatnonzero(np.bincount(weights.indices, minlength=len(samples)))
    weights = weights[:, used]
    return kriging_errors(covariance, samples[used], noise[used], targets, weights.__matmul__)


def loaded(loadings: Matrix) -> Sampler:
    """Errors whose covariance is loadings·loadingsᵀ, which may be sparse."""
    return lambda draws, random: loadings @ random.standard_normal((loadings.shape[1], draws))


def independent(variance: float, targets: int) -> Sampler:
    """Errors that are unrelated from target to target."""
    return lambda draws, random: random.normal(0, np.sqrt(variance), (targets, draws))


def added(*samplers: Sampler, factor: float = 1.0) -> Sampler:
    """The sum of independent errors, with its variance multiplied by `factor`."""

    def draw(draws: int, random: np.random.Generator) -> Array:
        total = samplers[0](draws, random)
        for sampler in samplers[1:]:
            total += sampler(draws, random)
        total *= np.sqrt(factor)
        return total

    return draw
