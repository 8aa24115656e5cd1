"""False alarms of spacetime.trends, and how often its interval holds, on synthetic series.

python -m benchmarks.trends [SERIES]
"""

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import quiet

# Each setting's arguments to `synthetic_network`, and to `trends`.
SETTINGS: dict[str, tuple[dict, dict]] = {
    "8 readings": ({"n": 8}, {}),
    "40 readings": ({}, {}),
    "40, rounded to whole numbers": ({"step": 1}, {}),
    "40, rounded to fives": ({"step": 5}, {}),
    "40, rounded to twenties": ({"step": 20}, {}),
    "40, rounded to whole numbers, falling limit": ({"step": 1, "limits": [5, 3, 1]}, {}),
    "40, rounded to fives, autocorrelation 0.5, serial": (
        {"step": 5, "rho": 0.5},
        {"serial": True},
    ),
    "40, half under one limit": ({"limits": [3]}, {}),
    "12, falling limit": ({"n": 12, "limits": [5, 3, 1]}, {}),
    "40, falling limit": ({"limits": [5, 3, 1]}, {}),
    "40, falling limit, taken as measured": ({"limits": [5, 3, 1], "flagged": False}, {}),
    "40, high falling limit": ({"limits": [8, 5, 3]}, {}),
    "40, yearly cycle, falling limit": ({"cycle": 1, "limits": [5, 3, 1]}, {"seasonal": True}),
    "40, autocorrelation 0.5": ({"rho": 0.5}, {}),
    "40, autocorrelation 0.5, serial": ({"rho": 0.5}, {"serial": True}),
    "40, the same, falling limit": ({"rho": 0.5, "limits": [5, 3, 1]}, {"serial": True}),
    "12, autocorrelation 0.5, serial": ({"n": 12, "rho": 0.5}, {"serial": True}),
    "120, autocorrelation 0.8, serial": ({"n": 120, "rho": 0.8}, {"serial": True}),
    "40, independent, serial": ({}, {"serial": True}),
}


def synthetic_network(
    stations: int,
    *,
    n: int = 40,
    slope: float = 0.0,
    limits: Sequence[float] = (),
    rho: float = 0.0,
    cycle: float = 0.0,
    step: float = 0.0,
    flagged: bool = True,
) -> pd.DataFrame:
    """Quarterly lognormal readings, of median 3 and log-SD 0.8, plus a line through mid-record.

    The detection limits hold in turn, for equal spans of time.
    """
    random = np.random.default_rng(1)
    times = pd.date_range("1990-01-01", periods=n, freq="QS")
    years = ((times - times.mean()).days / 365.25).to_numpy()
    noise = random.normal(size=(stations, n))
    for i in range(1, n):
        noise[:, i] = rho * noise[:, i - 1] + np.sqrt(1 - rho**2) * noise[:, i]
    values = 3 * np.exp(0.8 * noise + cycle * np.sin(np.pi / 2 * np.arange(n))) + slope * years
    values = step * (values / step).round() if step else values
    limit = np.array(limits)[np.arange(n) * len(limits) // n] if limits else -np.inf
    columns = {
        "station": np.repeat(np.arange(stations), n),
        "time": np.tile(times, stations),
        "value": np.maximum(values, limit).ravel(),
        "value_censored": (values < limit).ravel() & flagged,
    }
    return pd.DataFrame(columns)


def measure(stations: int, data: dict, options: dict, slope: float = -0.3) -> dict[str, float]:
    """Shares, among the stations that could be tested."""
    with quiet():
        level, sloping = (
            sre.spacetime.trends(synthetic_network(stations, slope=truth, **data), **options)
            for truth in (0, slope)
        )
    level, sloping = level.dropna(subset="pvalue"), sloping.dropna(subset="pvalue")
    return {
        "non_detects": level["non_detects"].sum() / level["n"].sum(),
        "tested": len(level) / stations,
        "false_alarms": (level["pvalue"] < 0.05).mean(),
        "coverage": ((sloping["lower"] <= slope) & (slope <= sloping["upper"])).mean(),
        "power": (sloping["pvalue"] < 0.05).mean(),
    }


def rounded_network(stations: int, slope: float, sd: float, n: int = 80) -> pd.DataFrame:
    """Quarterly whole numbers: a line with normal noise, which starts anywhere from 5 to 6."""
    random = np.random.default_rng(1)
    years = np.arange(n) / 4
    values = random.normal(random.uniform(5, 6, (stations, 1)) + slope * years, sd, (stations, n))
    stations_and_times = {
        "station": np.repeat(np.arange(stations), n),
        "time": np.tile(2000 + years, stations),
    }
    return pd.DataFrame({**stations_and_times, "value": values.round().ravel()})


def rounded_coverage(stations: int, slope: float, sd: float) -> float:
    with quiet():
        table = sre.spacetime.trends(rounded_network(stations, slope, sd))
    return ((table["lower"] <= slope) & (slope <= table["upper"])).mean()


if __name__ == "__main__":
    series = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    rows = {name: measure(series, *setting) for name, setting in SETTINGS.items()}
    print((100 * pd.DataFrame(rows).T).round(1).to_string())
    coverage = {
        slope: {sd: rounded_coverage(series // 4, slope, sd) for sd in (0.05, 0.3, 0.6, 1, 2)}
        for slope in (0.005, 0.03, 0.1)
    }
    print("Coverage on whole numbers, by the noise's SD and the slope")
    print((100 * pd.DataFrame(coverage)).round(1).to_string())
