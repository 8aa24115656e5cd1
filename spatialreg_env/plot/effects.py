"""Partial effects: what each term adds to the linear predictor, with 95 % intervals.

There is a kind of panel for each kind of term.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from spatialreg_env._common import Array
from spatialreg_env.plot.residuals import signed_dots
from spatialreg_env.plot.style import (
    ACCENT,
    FAINT,
    INK,
    dots,
    panels,
    plain,
    stamped,
    whole_coordinates,
)
from spatialreg_env.space.sites import Sites

# Half the width of a 95 % interval, in standard errors.
_Z = 1.96
_MOST_NAMED_LEVELS = 30


@dataclass(frozen=True, kw_only=True)
class EffectPanel(ABC):
    """The effect of one term."""

    title: str

    @abstractmethod
    def draw(self, ax: Axes, effect_label: str) -> None:
        """Draw all but the title. `effect_label` names the scale of the effect."""


@dataclass(frozen=True, kw_only=True)
class CurvePanel(EffectPanel):
    """A line with its band. The samples lie at `sampled_x`: as partial residuals, or as a rug."""

    x_label: str
    x: Array
    effect: Array
    se: Array
    sampled_x: Array
    partial_residuals: Array | None

    def draw(self, ax: Axes, effect_label: str) -> None:
        lower, upper = self.effect - _Z * self.se, self.effect + _Z * self.se
        x, sampled_x = _positions(self.x), _positions(self.sampled_x)
        ax.fill_between(x, lower, upper, color=ACCENT, alpha=0.2, lw=0)
        ax.plot(x, self.effect, color=ACCENT)
        if self.partial_residuals is None:
            rug = np.unique(sampled_x)[:: max(1, len(sampled_x) // 1000)]
            ax.plot(rug, np.zeros(len(rug)), "|", color=INK, transform=ax.get_xaxis_transform())
        else:
            dots(ax, sampled_x, self.partial_residuals)
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.locator_params(axis="x", nbins=5)
        _mark_dates(ax.xaxis, self.x)
        ax.set(xlabel=plain(self.x_label), ylabel=effect_label)


@dataclass(frozen=True, kw_only=True)
class SurfacePanel(EffectPanel):
    """Contours over two covariates. `x`, `y` and `effect` are grids of the same shape."""

    x_label: str
    y_label: str
    x: Array
    y: Array
    effect: Array
    sampled_x: Array
    sampled_y: Array
    has_equal_axes: bool

    def draw(self, ax: Axes, effect_label: str) -> None:
        limit = np.nanmax(np.abs(self.effect)) or 1.0
        x, y = _positions(self.x), _positions(self.y)
        filled = ax.contourf(x, y, self.effect, levels=14, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.figure.colorbar(filled, ax=ax).ax.set_title("Effect", fontsize=9)
        if self.has_equal_axes:
            ax.set_aspect("equal")
        sampled = np.column_stack([_positions(self.sampled_x), _positions(self.sampled_y)])
        shown = sampled[:: max(1, len(sampled) // 2000)]
        ax.plot(*shown.T, ".", color=INK, markersize=1.5)
        ax.set(xlabel=plain(self.x_label), ylabel=plain(self.y_label))
        whole_coordinates(ax)
        ax.locator_params(axis="x", nbins=3)
        _mark_dates(ax.xaxis, self.x)
        _mark_dates(ax.yaxis, self.y)


@dataclass(frozen=True, kw_only=True)
class FactorPanel(EffectPanel):
    """A point and an interval for each level of a fixed factor."""

    x_label: str
    levels: Sequence[str]
    effect: Array
    se: Array

    def draw(self, ax: Axes, effect_label: str) -> None:
        positions = range(len(self.levels))
        ax.errorbar(positions, self.effect, _Z * self.se, fmt="o", color=ACCENT, capsize=3)
        _name_levels(ax, self.levels)
        ax.set(xlabel=plain(self.x_label), ylabel=effect_label)


@dataclass(frozen=True, kw_only=True)
class RandomEffectPanel(FactorPanel):
    """The same for levels in order of their effect, which may be too many to name."""

    def draw(self, ax: Axes, effect_label: str) -> None:
        are_few = len(self.levels) <= _MOST_NAMED_LEVELS
        ax.axhline(0, color=FAINT, lw=0.8)
        ax.errorbar(
            range(len(self.levels)),
            self.effect,
            _Z * self.se,
            fmt="o",
            color=ACCENT,
            ms=5 if are_few else 1.5,
            lw=1.2 if are_few else 0.3,
        )
        if are_few:
            _name_levels(ax, self.levels)
        else:
            ax.set_xticks([])
        x_label = self.x_label if are_few else f"{self.x_label}, in order of effect"
        ax.set(xlabel=plain(x_label), ylabel=effect_label)


@dataclass(frozen=True, kw_only=True)
class FieldPanel(EffectPanel):
    """A map of a field at the samples."""

    sites: Sites
    effect: Array

    def draw(self, ax: Axes, effect_label: str) -> None:
        limit = np.abs(self.effect).max()
        signed_dots(ax, self.sites, self.effect, limit=limit, label=effect_label)
        ax.tick_params(axis="x", labelrotation=30)


def plot_effects(
    effects: Sequence[EffectPanel], *, title: str, effect_label: str, is_synthetic: bool
) -> Figure:
    """Draw all panels in one figure."""
    figure, axes = panels(len(effects))
    for panel, ax in zip(effects, axes, strict=True):
        panel.draw(ax, plain(effect_label))
        ax.set_title(plain(panel.title), fontsize=10)
    figure.suptitle(plain(title), wrap=True)
    return stamped(figure, is_synthetic)


def _positions(values: Array) -> Array:
    """Numbers as they are, and dates as matplotlib counts them."""
    return date2num(values) if values.dtype.kind == "M" else values


def _mark_dates(axis: Axis, values: Array) -> None:
    """Label an axis with dates, if its values are dates."""
    if values.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=6)
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator))


def _name_levels(ax: Axes, levels: Sequence[str]) -> None:
    positions, names = range(len(levels)), [plain(level) for level in levels]
    if sum(map(len, levels)) > 28:
        rotation = 45 if len(levels) < 12 else 90
        ax.set_xticks(
            positions, names, rotation=rotation, fontsize=8, ha="right", rotation_mode="anchor"
        )
    else:
        ax.set_xticks(positions, names)
    ax.set_xlim(-0.6, len(levels) - 0.4)
