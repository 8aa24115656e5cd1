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
    """Fit a linear model, in which the samples scatter normally about a trend.

    Concentrations are usually skewed, so model their logarithm. Predictions still come back in
    measured units.

    Parameters
    ----------
    formula
        The model in R's notation, such as `"log(zinc) ~ dist + C(ffreq)"`. It may have a spatial
        `field()`. It is parsed, never run, and sees only the columns of `data`.
    data
        The samples, as a DataFrame or GeoDataFrame. Rows with missing values are left out, with a
        warning. A column such as `Cd_censored` marks the non-detects of `Cd`.
    family
        It must be "gaussian". Use `glm` for other families.
    link
        It must be "identity", which is the default. Use `glm` for other links.
    method
        How the variance and range of a `field()` are estimated: "reml" (the default) or "ml".
    weights
        Prior weights, as a column's name or one value per row. A row's variance is divided by its
        weight.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. A `field()` then has a vertical range too, and the
        formula may call the middle of a sample `depth`.
    coords
        The two coordinate columns of a table without geometry, east first. A `field()` needs
        places, and so does kriging the residuals.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    RegressionFit
        The fit, with `params`, `summary()`, `check()`, `plot()` and `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.lm("log(zinc) ~ sqrt(dist)", soil)
    >>> fit.params.round(2).to_dict()
    {'Intercept': 6.99, 'sqrt(dist)': -2.55}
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
    """Fit a generalised linear model, for skewed concentrations, counts or proportions.

    Parameters
    ----------
    formula
        The model in R's notation, such as `"zinc ~ dist + C(ffreq)"`. It may have a spatial
        `field()`. It is parsed, never run, and sees only the columns of `data`.
    data
        The samples, as a DataFrame or GeoDataFrame. Rows with missing values are left out, with a
        warning. A column such as `Cd_censored` marks the non-detects of `Cd`.
    family
        The distribution of the samples: "gaussian", "gamma", "inverse_gaussian", "tweedie",
        "poisson" or "binomial". Gamma suits positive, skewed concentrations, and Tweedie those with
        true zeros.
    link
        The scale on which the terms add up. By default it is "identity" for the Gaussian family,
        "logit" for the binomial, and otherwise "log". Depending on the family, it may also be
        "inverse", "inverse_squared", "sqrt", "probit", "cloglog" or "cauchit".
    method
        How the variance and range of a `field()` are estimated: "reml" or "ml". The default is
        "reml" for the Gaussian family, and "ml" for the others.
    weights
        Prior weights, as a column's name or one value per row. A row's variance is divided by its
        weight. For a binomial proportion they are the numbers of trials.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. A `field()` then has a vertical range too, and the
        formula may call the middle of a sample `depth`.
    coords
        The two coordinate columns of a table without geometry, east first. A `field()` needs
        places, and so does kriging the residuals.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    RegressionFit
        The fit, with `params`, `aic`, `summary()`, `check()`, `plot()` and `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.glm("copper ~ elev", soil, family="gamma")
    >>> fit.params.round(2).to_dict()  # on the log scale
    {'Intercept': 6.29, 'elev': -0.32}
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
    """Fit a mixed model, in which groups of samples have random effects of their own.

    Use it when samples come in groups, such as farms or wells, within which they are alike.

    Parameters
    ----------
    formula
        The model in R's notation, such as `"zinc ~ dist + (1 | ffreq)"`. It may have random slopes,
        `car(unit)` and a spatial `field()`. It is parsed, never run, and sees only the columns of
        `data`.
    data
        The samples, as a DataFrame or GeoDataFrame. Rows with missing values are left out, with a
        warning. A column such as `Cd_censored` marks the non-detects of `Cd`.
    family
        The distribution of the samples: "gaussian", "gamma", "inverse_gaussian", "tweedie",
        "poisson" or "binomial". Gamma suits positive, skewed concentrations, and Tweedie those with
        true zeros.
    link
        The scale on which the terms add up. By default it is "identity" for the Gaussian family,
        "logit" for the binomial, and otherwise "log". Depending on the family, it may also be
        "inverse", "inverse_squared", "sqrt", "probit", "cloglog" or "cauchit".
    method
        How the variances are estimated: "reml", "ml", "gcv" or "pql". The default is "reml" for the
        Gaussian family, and "ml" for the others. A `field()` needs one of those two.
    weights
        Prior weights, as a column's name or one value per row. A row's variance is divided by its
        weight. For a binomial proportion they are the numbers of trials.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. A `field()` then has a vertical range too, and the
        formula may call the middle of a sample `depth`.
    coords
        The two coordinate columns of a table without geometry, east first. A `field()` needs
        places, and so does kriging the residuals.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.
    w
        The neighbours for a `car(unit)` term, from `spatial_weights`. Their index holds the units.

    Returns
    -------
    RegressionFit
        The fit, with `params`, `variance_components`, `random_effects`, `summary()`, `check()` and
        `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.glmm("log(zinc) ~ sqrt(dist) + (1 | ffreq)", soil)
    >>> fit.variance_components.round(2).to_dict()
    {'ffreq': 0.04, 'residual': 0.17}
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
    """Fit an additive model, in which the data decide the shape of each curve or surface.

    Parameters
    ----------
    formula
        The model in R's notation, such as `"zinc ~ s(x, y) + s(dist)"`. Smooths are written `s()`,
        `te()` or `ti()`, and there may be a spatial `field()`. It is parsed, never run, and sees
        only the columns of `data`.
    data
        The samples, as a DataFrame or GeoDataFrame. Rows with missing values are left out, with a
        warning. A column such as `Cd_censored` marks the non-detects of `Cd`.
    family
        The distribution of the samples: "gaussian", "gamma", "inverse_gaussian", "tweedie",
        "poisson" or "binomial". Gamma suits positive, skewed concentrations, and Tweedie those with
        true zeros.
    link
        The scale on which the terms add up. By default it is "identity" for the Gaussian family,
        "logit" for the binomial, and otherwise "log". Depending on the family, it may also be
        "inverse", "inverse_squared", "sqrt", "probit", "cloglog" or "cauchit".
    method
        How smoothness and variances are estimated: "reml" (the default), "ml", "gcv" or "pql". A
        `field()` needs one of the first two.
    weights
        Prior weights, as a column's name or one value per row. A row's variance is divided by its
        weight. For a binomial proportion they are the numbers of trials.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. A `field()` then has a vertical range too, and the
        formula may call the middle of a sample `depth`.
    coords
        The two coordinate columns of a table without geometry, east first. A `field()` needs
        places, and so does kriging the residuals.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.
    engine
        It is "native", or "pygam" for smooths with a shape, as in
        `s(dist, constraint='decreasing')`. The other shapes are 'increasing', 'convex' and
        'concave', and two may be listed. That needs the pygam extra.

    Returns
    -------
    RegressionFit
        The fit, with `smooths`, `smooth()`, `summary()`, `check()`, `plot()` and `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.gam("log(zinc) ~ s(dist)", soil)
    >>> fit.smooths["edf"].round(1).to_dict()  # a straight line would have 1
    {'s(dist)': 4.1}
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
    """Fit an additive mixed model, which has both smooth curves and random effects.

    Parameters
    ----------
    formula
        The model in R's notation, such as `"zinc ~ s(dist) + (1 | ffreq)"`. It may also have
        `car(unit)` and a spatial `field()`. It is parsed, never run, and sees only the columns of
        `data`.
    data
        The samples, as a DataFrame or GeoDataFrame. Rows with missing values are left out, with a
        warning. A column such as `Cd_censored` marks the non-detects of `Cd`.
    family
        The distribution of the samples: "gaussian", "gamma", "inverse_gaussian", "tweedie",
        "poisson" or "binomial". Gamma suits positive, skewed concentrations, and Tweedie those with
        true zeros.
    link
        The scale on which the terms add up. By default it is "identity" for the Gaussian family,
        "logit" for the binomial, and otherwise "log". Depending on the family, it may also be
        "inverse", "inverse_squared", "sqrt", "probit", "cloglog" or "cauchit".
    method
        How smoothness and variances are estimated: "reml" (the default), "ml", "gcv" or "pql". A
        `field()` needs one of the first two.
    weights
        Prior weights, as a column's name or one value per row. A row's variance is divided by its
        weight. For a binomial proportion they are the numbers of trials.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. A `field()` then has a vertical range too, and the
        formula may call the middle of a sample `depth`.
    coords
        The two coordinate columns of a table without geometry, east first. A `field()` needs
        places, and so does kriging the residuals.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.
    w
        The neighbours for a `car(unit)` term, from `spatial_weights`. Their index holds the units.

    Returns
    -------
    RegressionFit
        The fit, with `params`, `smooths`, `variance_components`, `random_effects`, `summary()`,
        `check()`, `plot()` and `predict()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.gamm("log(zinc) ~ s(dist) + (1 | ffreq)", soil)
    >>> fit.variance_components.round(2).to_dict()
    {'ffreq': 0.04, 'residual': 0.15}
    """
    spec = specify(
        "gamm", formula, family, link, method, weights, shift, coords, crs, w=w, depth=depth
    )
    return RegressionFit(fit_model(spec, data))
