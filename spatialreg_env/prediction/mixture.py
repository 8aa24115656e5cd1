"""A weighted average of predictive distributions, as from averaging over models."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.numerics.roots import smallest_whole, solve_increasing
from spatialreg_env.prediction.interface import (
    CURVE_SCORES,
    LinkScale,
    Moments,
    PredictiveDistribution,
    normal_score_gap,
)

# It stands in for infinity in a search, and leaves room for arithmetic.
_HUGE = 1e150
_ROWS_PER_SEARCH = 5000
_FULL_CURVES = 8


class Mixture(PredictiveDistribution):
    """A sample comes from one of the `components`, which is chosen by the `weights`.

    The components describe the same rows, and may be of any kind. `weights` has a number for each
    component, or a row for each with a column per row of the components. They need not sum to 1.
    A component has no say in the rows where its weight is 0, even if it has no prediction there.
    """

    def __init__(self, components: Sequence[PredictiveDistribution], weights: ArrayLike) -> None:
        weights = np.asarray(weights, dtype=float)
        sizes = {len(component) for component in components}
        if len(sizes) != 1 or weights.shape not in ((len(components),), (len(components), *sizes)):
            raise ValueError("A mixture needs components of one length, and weights for each.")
        if (weights < 0).any():
            raise ValueError("The weights of a mixture cannot be negative.")
        with np.errstate(invalid="ignore"):
            shares = weights / weights.sum(axis=0)
        self.components = tuple(components)
        self.weights = np.broadcast_to(
            shares if shares.ndim == 2 else shares[:, None], (len(components), *sizes)
        )

    def __len__(self) -> int:
        return self.weights.shape[1]

    def __getitem__(self, rows: slice | Array) -> "Mixture":
        return Mixture([component[rows] for component in self.components], self.weights[:, rows])

    @cached_property
    def is_missing(self) -> Array:
        lacks_prediction = np.array([component.is_missing for component in self.components])
        lacks_weights = np.isnan(self.weights).any(axis=0)
        return lacks_weights | (lacks_prediction & (self.weights > 0)).any(axis=0)

    @cached_property
    def is_valid(self) -> Array:
        is_valid = np.array([component.is_valid for component in self.components])
        return ~self.is_missing & (is_valid | (self.weights == 0)).all(axis=0)

    @property
    def count_step(self) -> Array | None:
        steps = [component.count_step for component in self.components]
        known = [step for step in steps if step is not None]
        # Counts of one quantity share their step, but a component may lack it in some rows.
        return np.fmin.reduce(known) if len(known) == len(steps) else None

    @property
    def link_name(self) -> str:
        return " or ".join(dict.fromkeys(component.link_name for component in self.components))

    @property
    def link_scale(self) -> LinkScale:
        first, *others = (component.link_scale for component in self.components)
        return first if all(first.matches(other) for other in others) else super().link_scale

    def moments(self, *, link_scale: bool = False) -> Moments:
        self.require_scale(link_scale)
        by_component = np.zeros((3, *self.weights.shape))
        for position, rows, part in self._parts():
            by_component[:, position, rows] = part.moments(link_scale=link_scale)
        means, errors, deviations = by_component
        mean = self._average(means)
        # The law of total variance: disagreement between components is doubt about the mean.
        disagreement = self._average((means - mean) ** 2)
        se = np.sqrt(self._average(errors**2) + disagreement)
        sd = np.sqrt(self._average(deviations**2) + disagreement)
        return Moments(mean, se, sd)

    def exceedance(self, limit: float | Array) -> Array:
        limits = np.broadcast_to(limit, len(self))
        chances = self._by_component(lambda part, rows: part.exceedance(limits[rows]))
        return np.minimum(self._average(chances), 1)

    def probability_below(self, limit: float | Array) -> Array:
        limits = np.broadcast_to(limit, len(self))
        chances = self._by_component(lambda part, rows: part.probability_below(limits[rows]))
        return np.minimum(self._average(chances), 1)

    def quantile(self, probability: float | Array, *, link_scale: bool = False) -> Array:
        if link_scale:
            scale = self.link_scale
            level = probability if scale.link.increasing else 1 - probability
            return scale.from_measured(self.quantile(level))
        levels = np.broadcast_to(probability, len(self))
        # One level for all rows lets a component work out its standard quantile only once.
        by_component = self._by_component(
            lambda part, rows: part.quantile(levels[rows] if np.ndim(probability) else probability)
        )
        # A mixture's quantile lies between the least and the greatest of its components'.
        low = np.where(self.weights > 0, by_component, np.inf).min(axis=0)
        high = np.where(self.weights > 0, by_component, -np.inf).max(axis=0)
        quantiles = np.where(self.is_valid, low, np.nan)
        rows = np.flatnonzero(self.is_valid & (low < high))

        def search(part: slice) -> None:
            some = rows[part]
            quantiles[some] = _search(self[some], levels[some], low[some], high[some])

        with np.errstate(all="ignore"):
            list(in_threads(search, chunks(len(rows), 1, _ROWS_PER_SEARCH)))
        return quantiles

    def quantile_curves(self, *, link_scale: bool = False) -> Array:
        """Each point of a component's curve stands for a sliver of probability. Pooled and sorted,
        the slivers make the mixture's curve, however many modes it has, without a search.
        """
        self.require_scale(link_scale)
        if self.count_step is not None:
            return super().quantile_curves(link_scale=link_scale)
        curves = np.full((len(self), len(CURVE_SCORES)), np.nan)
        valid = np.flatnonzero(self.is_valid)
        for part in chunks(len(valid), len(self.components) * len(CURVE_SCORES)):
            curves[valid[part]] = _pooled_curves(self[valid[part]], link_scale)
        return curves

    def given_errors(self, scores: Array, random: np.random.Generator) -> "Mixture":
        """One chance number per draw picks the component, so rows of equal weights share it."""
        chosen = self._choose(random.uniform(size=(len(scores), 1))).ravel()
        in_use = np.unique(chosen)
        weights = (chosen == in_use[:, None]) * np.tile(self.is_valid, len(scores))
        components = [self.components[position].given_errors(scores, random) for position in in_use]
        return Mixture(components, weights)

    def draw(self, random: np.random.Generator) -> Array:
        chosen = self._choose(random.uniform(size=len(self)))
        samples = np.full(len(self), np.nan)
        for position, component in enumerate(self.components):
            rows = np.flatnonzero((chosen == position) & self.is_valid)
            samples[rows] = component[rows].draw(random)
        return samples

    def _parts(self) -> Iterator[tuple[int, slice | Array, PredictiveDistribution]]:
        """Each component's position, the rows in which it has weight, and its part in those."""
        for position, component in enumerate(self.components):
            has_weight = self.weights[position] > 0
            if has_weight.all():
                yield position, slice(None), component
            elif has_weight.any():
                yield position, has_weight, component[has_weight]

    def _by_component(
        self, compute: Callable[[PredictiveDistribution, slice | Array], Array]
    ) -> Array:
        """A row of values for each component, with 0 wherever it has no weight."""
        values = np.zeros(self.weights.shape)
        for position, rows, part in self._parts():
            values[position, rows] = compute(part, rows)
        return values

    def _average(self, by_component: Array) -> Array:
        return (self.weights * by_component).sum(axis=0)

    def _choose(self, uniform: Array) -> Array:
        """The component in whose stretch of the cumulative weights each number falls."""
        cumulative = np.cumsum(self.weights, axis=0)
        return np.sum([uniform * cumulative[-1] >= edge for edge in cumulative], axis=0)


def _search(mixture: Mixture, probability: Array, low: Array, high: Array) -> Array:
    """The quantiles of valid rows, which are known to lie from `low` to `high`."""

    def tail(values: Array, rows: Array, upper: bool) -> Array:
        part = mixture if len(rows) == len(mixture) else mixture[rows]
        return part.exceedance(values) if upper else part.probability_below(values)

    gap = normal_score_gap(tail, probability)
    step = mixture.count_step
    if step is not None:
        return step * smallest_whole(
            lambda count, rows: gap(count * step[rows], rows) >= 0, np.ceil(high / step)
        )
    # A back-transform may put a lump of probability at its least value, or send one to infinity.
    low, high = np.clip([low, high], -_HUGE, _HUGE)
    gap_at_low = gap(low, np.arange(len(low)))
    is_at_low = gap_at_low >= 0
    is_infinite = high == _HUGE
    is_infinite[is_infinite] = gap(high[is_infinite], np.flatnonzero(is_infinite)) < 0
    quantiles = np.where(is_infinite, np.inf, low)
    between = np.flatnonzero(~is_at_low & ~is_infinite)
    # The search runs on asinh(value / unit). That is like the log for skewed concentrations, and
    # has room for values of either sign.
    sizes = np.abs([low[between], high[between]])
    unit = np.where((sizes > 0) & (sizes < _HUGE), sizes, np.inf).min(axis=0)
    unit[np.isinf(unit)] = 1
    start, end = np.arcsinh([low[between] / unit, high[between] / unit])
    # The root lies about midway, which tells the slope as well.
    half_way = np.maximum(end - start, 1e-9) / 2
    roots = solve_increasing(
        lambda trial, rows: gap(unit[rows] * np.sinh(trial), between[rows]),
        start + half_way,
        half_way / np.clip(-gap_at_low[between], 1e-9, 2),
    )
    quantiles[between] = unit * np.sinh(roots)
    return quantiles


def _pooled_curves(mixture: Mixture, link_scale: bool) -> Array:
    """The quantile curves of valid rows."""
    levels = special.ndtr(CURVE_SCORES)
    slivers = np.diff(np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]]))
    # Many components need only a share of the points each, if they take them in turn.
    stride = max(len(mixture.components) // _FULL_CURVES, 1)
    points = [slice(turn % stride, None, stride) for turn in range(len(mixture.components))]
    pooled = np.hstack(
        [
            component.quantile_curves(link_scale=link_scale)[:, its_points]
            for component, its_points in zip(mixture.components, points, strict=True)
        ]
    )
    owner = np.repeat(np.arange(len(points)), [len(slivers[taken]) for taken in points])
    slivers = np.concatenate([slivers[taken] / slivers[taken].sum() for taken in points])
    curves = np.empty((len(mixture), len(levels)))
    for row, weights in enumerate(mixture.weights.T):
        has_weight = weights[owner] > 0
        values, masses = pooled[row, has_weight], (weights[owner] * slivers)[has_weight]
        order = np.argsort(values)
        masses = masses[order]
        curves[row] = np.interp(levels, np.cumsum(masses) - masses / 2, values[order])
    return curves
