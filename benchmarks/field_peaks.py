"""How often field() ends below the likelihood's highest peak, as found on a fine grid.

python -m benchmarks.field_peaks [SURVEYS [MODEL …]] prints the table of
docs/methods/regression.md. The surveys are synthetic: 40 to 120 samples, with fields that explain
10 to 70 % of the variance.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import spatialreg_env as sre

# A fit counts as a miss if the grid has a log-likelihood higher by more than this.
MISS = 0.1
_SIGNAL_TO_NOISE = np.exp(np.linspace(-8, 9, 120))


def correlation(name: str, distances: np.ndarray, practical_range: float) -> np.ndarray:
    """Of a variogram model without a nugget."""
    shape = 1.5 if name == "matern" else None
    multiple = sre.VariogramModel(name, psill=1, range=1, shape=shape).practical_range
    return 1 - sre.VariogramModel(name, psill=1, range=practical_range / multiple, shape=shape)(
        distances
    )


def synthetic_survey(seed: int, name: str) -> pd.DataFrame:
    """A survey of a square kilometre, with one covariate."""
    random = np.random.default_rng(seed)
    size, share = random.integers(40, 121), random.uniform(0.1, 0.7)
    places = random.uniform(0, 1000, (size, 2))
    field = share * correlation(name, cdist(places, places), random.uniform(150, 900))
    errors = np.linalg.cholesky(field + (1 - share) * np.eye(size)) @ random.normal(size=size)
    covariate = random.normal(size=size)
    return pd.DataFrame(
        {"x": places[:, 0], "y": places[:, 1], "a": covariate, "z": covariate + errors}
    )


def log_likelihoods(
    survey: pd.DataFrame, correlations: np.ndarray, signal_to_noise: np.ndarray, method: str
) -> np.ndarray:
    """Of z ~ a at each ratio of variances, with coefficients and scale profiled out."""
    values, vectors = np.linalg.eigh(correlations)
    columns = vectors.T @ np.column_stack([np.ones(len(survey)), survey["a"], survey["z"]])
    variances = 1 + signal_to_noise[:, None] * np.maximum(values, 0)
    products = np.einsum("ri,ia,ib->rab", 1 / variances, columns, columns)
    log_information = np.linalg.slogdet(products[:, :2, :2])[1]
    log_squares = np.linalg.slogdet(products)[1] - log_information
    log_determinant = np.log(variances).sum(axis=1)
    if method == "ml":
        return -(len(survey) * log_squares + log_determinant) / 2
    return -((len(survey) - 2) * log_squares + log_determinant + log_information) / 2


def shortfall(seed: int, name: str, ranges: int = 200) -> float:
    """The grid's best log-likelihood minus the fit's. Odd seeds use ML, and even ones REML."""
    survey, method = synthetic_survey(seed, name), "ml" if seed % 2 else "reml"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = sre.glmm(f"z ~ a + field('{name}')", survey, method=method, coords=("x", "y"))
    distances, model = cdist(survey[["x", "y"]], survey[["x", "y"]]), fit.field_model
    fitted = correlation(name, distances, model.practical_range)
    reached = log_likelihoods(survey, fitted, np.array([model.psill / model.nugget]), method)[0]
    # field() takes no range below the usual spacing of the sites, where a field is mere noise.
    spacing = np.quantile(np.sort(distances, axis=1)[:, 1], 0.25)
    best = max(
        log_likelihoods(survey, correlation(name, distances, reach), _SIGNAL_TO_NOISE, method).max()
        for reach in np.geomspace(spacing, 10_000, ranges)
    )
    return float(best - reached)


if __name__ == "__main__":
    surveys = int(sys.argv[1]) if sys.argv[1:] else 200
    print("| Model | Fits on a lower peak | Largest shortfall |\n|---|---|---|")
    for model_name in sys.argv[2:] or ["exponential", "spherical"]:
        gaps = np.array([shortfall(seed, model_name) for seed in range(surveys)])
        print(
            f"| {model_name} | {(gaps > MISS).sum()} of {surveys} | {max(gaps.max(), 0):.2f} |",
            flush=True,
        )
