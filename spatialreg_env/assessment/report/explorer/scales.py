"""The colour scales of the map, and the limits that its slider stops at."""

import numpy as np
from matplotlib import colormaps, colors, ticker

from spatialreg_env._common import Array
from spatialreg_env.plot.colours import colours_of

_SHADES = 128
_STOPS = 120
_MOST_TICKS = 6


def palette(variable: str) -> list[list[int]]:
    """The colours that the static maps give a variable, as red, green and blue from low to high."""
    colour_map: colors.Colormap = colormaps.get_cmap(colours_of(variable, None))
    return colour_map(np.linspace(0, 1, _SHADES), bytes=True)[:, :3].tolist()


def concentration_scale(means: Array) -> dict[str, object]:
    """The ends and the ticks of a scale that holds all these means, in every layer alike."""
    low, high = float(np.nanmin(means)), float(np.nanmax(means))
    is_log = 0 < 8 * low < high
    if high - low <= 1e-6 * abs(high):
        margin = abs(high) / 10 or 1.0
        low, high = low - margin, high + margin
    if is_log:
        steps = (1, 2, 5) if high < 100 * low else (1, 3) if high < 1000 * low else (1,)
        ticks = np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high)), steps).ravel()
    else:
        ticks = np.asarray(ticker.MaxNLocator(_MOST_TICKS - 1).tick_values(low, high))
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    ticks = ticks[:: 1 + (len(ticks) - 1) // _MOST_TICKS] if len(ticks) else ticks
    return {"low": low, "high": high, "isLog": is_log, "ticks": ticks.tolist()}


def lowest_limit(values: Array, limit: float | None) -> float:
    """What every limit must be above: zero, unless a sample is negative or the limit is not
    positive.
    """
    if values.min() >= 0 and (limit is None or limit > 0):
        return 0.0
    lowest = min(values.min(), values.min() if limit is None else limit)
    return float(f"{lowest - max(abs(lowest), np.ptp(values) / 100) / 2:.2g}")


def slider_stops(values: Array, limit: float | None, lowest: float) -> list[float]:
    """Round limits from a little under the samples to a little over them, and the report's own."""
    report_limits = [] if limit is None else [float(limit)]
    reach = np.append(values[values > lowest], report_limits) - lowest
    margin = min((reach.max() / reach.min()) ** 0.1, 1.5)
    limits = lowest + np.geomspace(reach.min() / margin, reach.max() * margin, _STOPS)
    for digits in range(2, 8):
        stops = {float(f"{stop:.{digits}g}") for stop in limits}
        if len(stops) >= _STOPS / 2:
            break
    return sorted(stop for stop in {*stops, *report_limits} if stop > lowest)
