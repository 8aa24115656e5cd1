"""The correlations and nuggets that are thought possible before the values are looked at.

Ranges are set by the layout of the samples alone, so that no unit of distance matters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.in_depth import SeparableCovariance
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.covariance.nested import NestedCovariance
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.space.depths import depth_span, has_depth, horizontal_part, vertical_spacing
from spatialreg_env.space.nearest import typical_spacing
from spatialreg_env.space.sites import distinct_places

# The nugget's share of the total variance. All are equally likely.
NOISE_SHARES = np.array([0.005, 0.02, 0.05, 0.1, 0.16, 0.23, 0.31, 0.4, 0.5, 0.6, 0.72, 0.85, 0.97])
_RANGE_COUNT = 14
# Sums of two: the positions of their ranges among the possible ones, and the short one's share.
SHORT_AND_LONG = [
    (short, long, share)
    for short, long, share in product((0, 2, 4, 6), (7, 10, 13), (0.3, 0.6))
    if long - short > 2
]
_ANGLES = (0, 45, 90, 135)
_RATIO = 0.4
_VERTICAL_COUNT, _VERTICAL_STRIDE, _DEEPER = 6, 3, 3.0


@dataclass(frozen=True)
class Correlation:
    """One variogram model, or the sum of two, whose sills add up to 1; and its prior `weight`."""

    models: tuple[VariogramModel, ...]
    weight: float

    def covariance(self, sill: float = 1.0) -> Covariance:
        """The covariance of a field with this correlation and this variance."""
        kind = SpatialCovariance if self.models[0].vertical_range is None else SeparableCovariance
        return NestedCovariance(
            tuple(kind(replace(model, psill=sill * model.psill)) for model in self.models)
        )

    def spectrum(self, places: Array, trend: Array) -> Spectrum:
        """The decomposition of this correlation among some samples."""
        return Spectrum.of(self.covariance().among(places), trend)


def all_correlations(places: Array) -> list[Correlation]:
    """Four kinds of equal weight: a rough field, a smooth one, the sum of a short range and a long
    one, and a field with a direction. A survey too wide for a flat map has no directions.
    """
    ranges = possible_ranges(places)
    rough = [(_exponential(reach),) for reach in ranges]
    smooth = [
        (VariogramModel("matern", psill=1, range=reach / 3**0.5, shape=1.5),) for reach in ranges
    ]
    nested = [
        (_exponential(ranges[short], share), _exponential(ranges[long], 1 - share))
        for short, long, share in SHORT_AND_LONG
    ]
    directed = [
        (
            VariogramModel(
                "exponential", psill=1, range=reach / _RATIO**0.5, angle=angle, ratio=_RATIO
            ),
        )
        for reach, angle in product(ranges[2::2], _ANGLES)
    ]
    kinds: list[Sequence[tuple[VariogramModel, ...]]] = [rough, smooth, nested]
    if horizontal_part(places).shape[1] == 2:
        kinds.append(directed)
    if has_depth(places):
        verticals = possible_vertical_ranges(places)
        kinds = [
            list(_with_vertical_ranges(kind, verticals, turn)) for turn, kind in enumerate(kinds)
        ]
    return [Correlation(models, 1 / len(kind)) for kind in kinds for models in kind]


def _with_vertical_ranges(
    kind: Sequence[tuple[VariogramModel, ...]], verticals: Array, turn: int
) -> Iterator[tuple[VariogramModel, ...]]:
    """Every pair would be too many, so the correlations take a few vertical ranges each, in turn.

    In a sum, the part that reaches further sideways also reaches further down.
    """
    for position, models in enumerate(kind, start=turn):
        for vertical in verticals[position % _VERTICAL_STRIDE :: _VERTICAL_STRIDE]:
            yield tuple(
                replace(model, vertical_range=vertical * _DEEPER**part)
                for part, model in enumerate(models)
            )


def possible_vertical_ranges(points: Array) -> Array:
    """From half a step down a core to where a whole core rises and falls as one."""
    span = depth_span(points)
    return np.geomspace(min(vertical_spacing(points), span) / 2, 6 * span, _VERTICAL_COUNT)


def possible_ranges(places: Array) -> Array:
    """From half the usual spacing, where a field is mere noise, to the side of the survey, where
    an exponential correlation fades over three times that side.
    """
    distinct = distinct_places(horizontal_part(places))[0]
    side = np.sqrt(6 * distinct.var(axis=0).sum())
    return np.geomspace(min(typical_spacing(distinct), side) / 2, side, _RANGE_COUNT)


def _exponential(reach: float, psill: float = 1.0) -> VariogramModel:
    return VariogramModel("exponential", psill=psill, range=reach)
