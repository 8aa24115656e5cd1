"""The five functions that fit a regression. They differ in which terms they allow."""

from collections.abc import Sequence

import pandas as pd
from numpy.typing import ArrayLike

from spatialreg_env.data.depths import DepthLike
from spatialreg_env.regression.fitting import fit_model
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.specification import specify
from spatialreg_env.space.crs import CRSLike


def lm(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    shift: float = 0.0,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> RegressionFit:
    """Fit a linear model. The arguments are those of `gamm`.

    >>> import spatialreg_env as sre
    >>> sre.lm("log(zinc) ~ sqrt(dist)", sre.datasets.meuse()).params.round(3).tolist()
    [6.994, -2.549]
    """
    spec = specify("lm", formula, family, link, method, weights, shift, coords, crs, depth=depth)
    return RegressionFit(fit_model(spec, data))


def glm(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    shift: float = 0.0,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> RegressionFit:
    """Fit a generalised linear model. The arguments are those of `gamm`.

    >>> import spatialreg_env as sre
    >>> round(sre.glm("copper ~ x + y + elev", sre.datasets.meuse(), family="gamma").aic, 1)
    1235.9
    """
    spec = specify("glm", formula, family, link, method, weights, shift, coords, crs, depth=depth)
    return RegressionFit(fit_model(spec, data))


def glmm(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    shift: float = 0.0,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    w: object = None,
) -> RegressionFit:
    """Fit a mixed model, such as "zinc ~ dist + (1 | ffreq)". The arguments are those of `gamm`.

    `method` defaults to "reml" for the Gaussian family, and to "ml" for the others.
    """
    spec = specify(
        "glmm", formula, family, link, method, weights, shift, coords, crs, w=w, depth=depth
    )
    return RegressionFit(fit_model(spec, data))


def gam(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    shift: float = 0.0,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    engine: str = "native",
) -> RegressionFit:
    """Fit an additive model, such as "zinc ~ s(x, y) + s(dist)". The arguments are those of `gamm`.

    With `engine="pygam"` a smooth may have a shape: `s(dist, constraint='decreasing')`, or
    'increasing', 'convex', 'concave', or a list of two. That needs the pygam extra.

    >>> import spatialreg_env as sre
    >>> round(sre.gam("log(zinc) ~ s(dist)", sre.datasets.meuse()).edf, 2)
    5.06
    """
    spec = specify(
        "gam", formula, family, link, method, weights, shift, coords, crs, engine, depth=depth
    )
    return RegressionFit(fit_model(spec, data))


def gamm(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    method: str | None = None,
    weights: str | ArrayLike | None = None,
    shift: float = 0.0,
    depth: DepthLike | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    w: object = None,
) -> RegressionFit:
    """Fit an additive mixed model, such as "zinc ~ s(dist) + (1 | ffreq)".

    Parameters
    ----------
    formula
        In R's notation. It is parsed, never run, and sees only the columns of `data`.
    data
        A DataFrame or GeoDataFrame. Rows with missing values are left out, with a warning.
    family
        "gaussian", "gamma", "inverse_gaussian", "tweedie", "poisson" or "binomial". The Tweedie
        family is for concentrations with true zeros, and its `power` is estimated.
    link
        By default "identity" for Gaussian, "logit" for binomial, and otherwise "log".
    method
        How smoothness and variances are estimated: "reml" (the default), "ml", "gcv" or "pql".
    weights
        Prior weights: a column's name, or one value per row. A row's variance is divided by
        its weight. For a binomial proportion they are the numbers of trials.
    shift
        A constant added to the measurement before any transform, and taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom. A `field()` then
        has a vertical range too, and the formula may call the middle of a sample `depth`.
    coords, crs
        For a table without geometry: its two coordinate columns, and their reference system.
        Kriging the residuals needs places; the fit itself does not.
    w
        For a `car(unit)` term: weights from `spatial_weights`, whose index holds the units.
    """
    spec = specify(
        "gamm", formula, family, link, method, weights, shift, coords, crs, w=w, depth=depth
    )
    return RegressionFit(fit_model(spec, data))
