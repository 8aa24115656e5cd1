"""How each peer is called."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.speed.harness import Tables

STUDY = """
library(mgcv); library(nlme)
parts <- split(transform(d, band = factor(band)), d$replicate)
plain <- response ~ x1 + x2 + lon + lat; smooth <- response ~ x1 + x2 + s(lon) + s(lat)
run <- function() sapply(parts, function(p) c(
  coef(glm(plain, data = p))[2:3], fixef(lme(plain, p, ~1 | band))[2:3],
  coef(gam(smooth, data = p))[2:3],
  coef(gamm(smooth, data = p, random = list(band = ~1))$gam)[2:3]))
"""
GAMM = """
library(mgcv); d$g <- factor(d$g)
formula <- z ~ s(x, y, k = 100) + s(a) + s(g, bs = "re")
run <- function() fitted({call}(formula, Gamma("log"), d, {options}))[1:500]
"""
GLMM = """
library(glmmTMB); d$g <- factor(d$g)
run <- function() {
  f <- glmmTMB(z ~ a + x + (1 | g), d, Gamma("log"))
  c(fixef(f)$cond, VarCorr(f)$cond$g[1], sigma(f)^2)
}
"""
KRIGING = """
library(gstat); library(sp); coordinates(d) <- ~x + y; coordinates(g) <- ~x + y
run <- function() {{
  p <- krige(z ~ 1, d, g, vgm(1, "Exp", 100, 0.16), {options}debug.level = 0)
  p <- p@data[seq(1, length(g), 50), ]
  c(p$var1.pred, p$var1.var)
}}
"""
VARIOGRAM = """
library(gstat); library(sp); coordinates(d) <- ~x + y
run <- function() variogram(z ~ 1, d)$gamma
"""
SAR = """
library(spatialreg); library(spdep); d$syear <- factor(d$syear)
neighbours <- unname(split(links$j, links$i))
w <- nb2listw(structure(neighbours, class = "nb", region.id = as.character(seq_len(nrow(d)))))
formula <- log(price) ~ age + I(age^2) + I(age^3) + log(lotsize) + rooms + log(TLA) + beds + syear
run <- function() {
  f <- errorsarlm(formula, d, w, method = "Matrix")
  c(f$lambda, f$coefficients[2:8])
}
"""
HOURS = """
library(gstat); library(sp); coordinates(stations) <- ~x + y; coordinates(g) <- ~x + y
run <- function() apply(some, 1, function(z) {
  stations$z <- z
  p <- krige(z ~ 1, stations[!is.na(z), ], g, vgm(1, "Exp", 300, 0.16), debug.level = 0)
  unlist(p@data[1:5, ])
})
"""


def pykrige(tables: Tables) -> Callable[[], ArrayLike]:
    """Its range is the practical one, three times ours."""
    from pykrige import OrdinaryKriging

    d, g = tables["d"], tables["g"]

    def run() -> ArrayLike:
        model = OrdinaryKriging(
            d.x, d.y, d.z, "exponential", {"psill": 1, "range": 300, "nugget": 0.16}
        )
        return [np.asarray(moment)[::50] for moment in model.execute("points", g.x, g.y)]

    return run


def gpboost(tables: Tables) -> Callable[[], ArrayLike]:
    """An exact Gaussian process, by maximum likelihood."""
    from gpboost import GPModel

    d = tables["d"]

    def run() -> ArrayLike:
        model = GPModel(gp_coords=d[["x", "y"]].to_numpy(), cov_function="exponential")
        model.fit(d["z"].to_numpy(), np.ones((len(d), 1)))
        return [model.get_current_neg_log_likelihood()]

    return run


def gpboost_vecchia(tables: Tables) -> Callable[[], ArrayLike]:
    """The same with 30 neighbours, and the root mean squared error of its predictions."""
    from gpboost import GPModel

    d, g = tables["d"], tables["g"]

    def run() -> ArrayLike:
        model = GPModel(
            gp_coords=d[["x", "y"]].to_numpy(),
            cov_function="exponential",
            gp_approx="vecchia",
            num_neighbors=30,
        )
        model.fit(d["z"].to_numpy(), np.ones((len(d), 1)))
        predicted = model.predict(
            gp_coords_pred=g[["x", "y"]].to_numpy(), X_pred=np.ones((len(g), 1)), predict_var=True
        )
        return [np.sqrt(np.mean((predicted["mu"] - g["z"]) ** 2))]

    return run


def plain_brown_resnick(tables: Tables) -> Callable[[], ArrayLike]:
    """The textbook pairwise likelihood, with SciPy's numerical gradients."""
    from scipy import optimize, special

    d = tables["d"]

    def run() -> ArrayLike:
        wide = d.pivot(index="block", columns="station", values="value")
        z, xy = (
            -1 / np.log(wide.rank().to_numpy() / (len(wide) + 1)),
            d.groupby("station")[["x", "y"]].first().to_numpy(),
        )
        i, j = np.triu_indices(len(xy), 1)
        h, z1, z2 = np.linalg.norm(xy[i] - xy[j], axis=1), z[:, i], z[:, j]

        def loss(p: np.ndarray) -> float:
            a = np.sqrt(2 * (h / np.exp(p[0])) ** p[1])
            w = a / 2 + np.log(z2 / z1) / a
            first, second = special.ndtr(w), special.ndtr(a - w)
            density = first * second + z2 * np.exp(-w * w / 2) / np.sqrt(2 * np.pi) / a
            return float((first / z1 + second / z2 + 2 * np.log(z1 * z2) - np.log(density)).mean())

        optimum = optimize.minimize(
            loss,
            [np.log(np.median(h)), 1],
            method="L-BFGS-B",
            bounds=[(0, 8), (0.05, 2)],
            tol=1e-11,
        )
        return [np.exp(optimum.x[0]) / 36, optimum.x[1]]

    return run
