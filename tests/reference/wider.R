# Writes wider.json: R's results for the models below, which tests/regression/test_wider.py compares
# with ours. Run from the project's root: Rscript tests/reference/wider.R
suppressMessages({library(mgcv); library(lme4); library(glmmTMB); library(MASS); library(jsonlite)})
read <- function(path) read.csv(path, stringsAsFactors = TRUE)
meuse <- read("spatialreg_env/data/bundled/meuse.csv")
jura <- read("tests/data/jura.csv")
cbpp <- read("tests/data/cbpp.csv")
sleepstudy <- read("tests/data/sleepstudy.csv")
tight <- glm.control(1e-13, 200)

describe <- function(f) {
  first <- function(values) unname(values[1:10])
  if (inherits(f, "gamm")) {
    return(list(params = summary(f$gam)$p.coeff, scale = f$gam$sig2,
                fitted = first(f$gam$family$linkinv(fitted(f$lme)))))
  }
  if (inherits(f, "glmmPQL")) {
    table <- summary(f)$tTable
    return(list(params = table[, 1], bse = table[, 2], scale = f$sigma^2,
                fitted = first(f$family$linkinv(fitted(f)))))
  }
  common <- list(llf = as.numeric(logLik(f)), aic = AIC(f), fitted = first(fitted(f)))
  if (inherits(f, "gam")) {
    s <- summary(f)
    real <- !sapply(f$smooth, inherits, "random.effect")
    return(c(common, list(params = s$p.coeff, bse = s$p.table[, 2], edf = sum(f$edf), scale = f$sig2,
                          smooth_edf = s$edf[real], smooth_p = s$s.pv[real])))
  }
  if (inherits(f, "lm")) {
    table <- coef(summary(f))
    return(c(common, list(params = table[, 1], bse = table[, 2], pvalues = table[, 4], bic = BIC(f))))
  }
  tmb <- inherits(f, "glmmTMB")
  table <- if (tmb) coef(summary(f))$cond else coef(summary(f))
  variances <- unlist(lapply(if (tmb) VarCorr(f)$cond else VarCorr(f), diag))
  c(common, list(params = table[, 1], bse = table[, 2], variances = sort(variances)))
}

cases <- list()
case <- function(id, data, door, formula, r, ...) {
  fit <- suppressMessages(suppressWarnings(r))
  package <- if (inherits(fit, c("gam", "gamm"))) "mgcv" else if (inherits(fit, "glmmPQL")) "MASS" else
    if (inherits(fit, "glmmTMB")) "glmmTMB" else if (inherits(fit, "lm")) "stats" else "lme4"
  cases[[id]] <<- list(
    data = unbox(data), door = unbox(door), formula = unbox(formula), options = lapply(list(...), unbox),
    r = unbox(deparse1(substitute(r))), source = unbox(paste(package, packageVersion(package))),
    expected = lapply(describe(fit), unname))
}

case("lm-interaction", "jura", "lm", "log(Cd) ~ Ni * Landuse + Rock", lm(log(Cd) ~ Ni * Landuse + Rock, jura))
case("lm-nested-slopes", "jura", "lm", "Cd ~ 0 + Rock / Ni", lm(Cd ~ 0 + Rock / Ni, jura))
case("lm-two-factors", "meuse", "lm", "sqrt(lead) ~ C(ffreq) * I(elev > 8.5) + dist.m", lm(sqrt(lead) ~ factor(ffreq) * I(elev > 8.5) + dist.m, meuse))
case("lm-crossing", "jura", "lm", "Zn ~ (Ni + Co + Cr)^2 - Co:Cr + I(Ni^2)", lm(Zn ~ (Ni + Co + Cr)^2 - Co:Cr + I(Ni^2), jura))
case("lm-poly", "meuse", "lm", "log10(zinc) ~ poly(dist, 3) + poly(x, y, degree=2) + scale(elev)", lm(log10(zinc) ~ poly(dist, 3) + poly(x, y, degree = 2) + scale(elev), meuse))
case("lm-sum-contrasts", "jura", "lm", "Ni ~ C(Rock, Sum) + I(Co > 10)", lm(Ni ~ C(Rock, sum) + I(Co > 10), jura))
case("lm-weights", "meuse", "lm", "copper ~ dist + offset(elev)", lm(copper ~ dist + offset(elev), meuse, weights = elev), weights = "elev")
case("glm-gaussian-log", "meuse", "glm", "zinc ~ dist + elev", glm(zinc ~ dist + elev, gaussian("log"), meuse, control = tight), link = "log")
case("glm-gamma-weights", "jura", "glm", "Cd ~ Ni + Rock", glm(Cd ~ Ni + Rock, Gamma("log"), jura, weights = Co, control = tight), family = "gamma", weights = "Co")
case("glm-inverse-squared", "jura", "glm", "Zn ~ Ni", glm(Zn ~ Ni, inverse.gaussian, jura, weights = Co, start = c(1 / 75^2, 0), control = tight), family = "inverse_gaussian", link = "inverse_squared", weights = "Co")
case("glm-shift", "meuse", "glm", "cadmium ~ dist", glm(cadmium + 3 ~ dist, Gamma("identity"), meuse, start = c(6, 0), control = tight), family = "gamma", link = "identity", shift = 3)
case("glm-poisson-sqrt", "cbpp", "glm", "incidence ~ period + size", glm(incidence ~ period + size, poisson("sqrt"), cbpp, start = c(1, 0, 0), control = tight), family = "poisson", link = "sqrt")
case("glm-probit", "meuse", "glm", "I(zinc > 500) ~ dist + elev", glm(I(zinc > 500) ~ dist + elev, binomial("probit"), meuse, control = tight), family = "binomial", link = "probit")
case("glm-cloglog-proportion", "cbpp", "glm", "incidence / size ~ C(period)", glm(incidence / size ~ factor(period), binomial("cloglog"), cbpp, weights = size, control = tight), family = "binomial", link = "cloglog", weights = "size")
case("glm-cbind-weights", "cbpp", "glm", "cbind(incidence, size - incidence) ~ herd", glm(cbind(incidence, size - incidence) ~ herd, binomial("cauchit"), cbpp, weights = period, control = tight), family = "binomial", link = "cauchit", weights = "period")

case("lmm-ml", "sleepstudy", "glmm", "Reaction ~ Days + (Days | Subject)", lmer(Reaction ~ Days + (Days | Subject), sleepstudy, REML = FALSE), method = "ml")
case("lmm-uncorrelated", "sleepstudy", "glmm", "Reaction ~ Days + (Days || Subject)", lmer(Reaction ~ Days + (Days || Subject), sleepstudy))
case("lmm-nested", "jura", "glmm", "log(Cd) ~ Ni + (1 | Rock / Landuse)", lmer(log(Cd) ~ Ni + (1 | Rock / Landuse), jura))
case("lmm-crossed-weights", "jura", "glmm", "Zn ~ Ni + (1 | Rock) + (1 | Landuse)", lmer(Zn ~ Ni + (1 | Rock) + (1 | Landuse), jura, weights = Co), weights = "Co")
case("lmm-singular", "meuse", "glmm", "log(zinc) ~ dist + (dist | ffreq)", lmer(log(zinc) ~ dist + (dist | ffreq), meuse))
case("glmm-poisson", "cbpp", "glmm", "incidence ~ period + offset(log(size)) + (1 | herd)", glmmTMB(incidence ~ period + offset(log(size)) + (1 | herd), cbpp, poisson), family = "poisson")
case("glmm-binomial-slope", "cbpp", "glmm", "cbind(incidence, size - incidence) ~ period + (period | herd)", glmmTMB(cbind(incidence, size - incidence) ~ period + (period | herd), cbpp, binomial), family = "binomial")
case("glmm-probit", "jura", "glmm", "I(Cd > 0.8) ~ Ni + (1 | Rock)", glmmTMB(I(Cd > 0.8) ~ Ni + (1 | Rock), jura, binomial("probit")), family = "binomial", link = "probit")
case("glmm-gamma-slope", "sleepstudy", "glmm", "Reaction ~ Days + (Days | Subject)", glmmTMB(Reaction ~ Days + (Days | Subject), sleepstudy, Gamma("log")), family = "gamma")
case("glmm-gamma-nested", "jura", "glmm", "Pb ~ Ni + (1 | Rock / Landuse)", glmmTMB(Pb ~ Ni + (1 | Rock / Landuse), jura, Gamma("log")), family = "gamma")
case("pql-gamma", "jura", "glmm", "Cd ~ Ni + (1 | Rock)", glmmPQL(Cd ~ Ni, ~1 | Rock, Gamma("log"), jura, niter = 50, verbose = FALSE), family = "gamma", method = "pql")
case("pql-binomial", "cbpp", "glmm", "cbind(incidence, size - incidence) ~ period + (1 | herd)", glmmPQL(cbind(incidence, size - incidence) ~ period, ~1 | herd, binomial, cbpp, niter = 50, verbose = FALSE), family = "binomial", method = "pql")
case("pql-inverse-gaussian", "jura", "glmm", "I(Zn / 10) ~ Xloc + Yloc + (1 | Rock)", glmmPQL(I(Zn / 10) ~ Xloc + Yloc, ~1 | Rock, inverse.gaussian("identity"), jura, niter = 50, verbose = FALSE), family = "inverse_gaussian", link = "identity", method = "pql")

case("gam-additive", "meuse", "gam", "log(lead) ~ s(dist) + s(elev) + s(om) + C(ffreq)", gam(log(lead) ~ s(dist) + s(elev) + s(om) + factor(ffreq), data = meuse, method = "REML"))
case("gam-ml", "jura", "gam", "Cd ~ s(Ni) + s(Co, bs='cr') + s(Xloc)", gam(Cd ~ s(Ni) + s(Co, bs = "cr") + s(Xloc), Gamma("log"), jura, method = "ML"), family = "gamma", method = "ml")
case("gam-gcv", "jura", "gam", "log(Pb) ~ s(Ni) + s(Cr) + s(Xloc, Yloc)", gam(log(Pb) ~ s(Ni) + s(Cr) + s(Xloc, Yloc), data = jura), method = "gcv")
case("gam-gamma-gcv", "meuse", "gam", "copper ~ s(dist) + s(elev)", gam(copper ~ s(dist) + s(elev), Gamma("identity"), meuse), family = "gamma", link = "identity", method = "gcv")
case("gam-ubre", "cbpp", "gam", "incidence ~ s(size, k=6) + period", gam(incidence ~ s(size, k = 6) + period, poisson, cbpp), family = "poisson", method = "gcv")
case("gam-binomial", "jura", "gam", "I(Cd > 0.8) ~ s(Ni) + s(Yloc)", gam(I(Cd > 0.8) ~ s(Ni) + s(Yloc), binomial, jura, method = "REML"), family = "binomial")
case("gam-inverse-gaussian", "jura", "gam", "Cu ~ s(Zn) + s(Xloc)", gam(Cu ~ s(Zn) + s(Xloc), inverse.gaussian("log"), jura, method = "REML"), family = "inverse_gaussian")
case("gam-by-factor", "jura", "gam", "log(Zn) ~ Rock + s(Ni, by=Rock, k=5)", gam(log(Zn) ~ Rock + s(Ni, by = Rock, k = 5), data = jura, method = "REML"))
case("gam-by-number", "meuse", "gam", "log(zinc) ~ s(dist) + s(y, by=elev)", gam(log(zinc) ~ s(dist) + s(y, by = elev), data = meuse, method = "REML"))
case("gam-cyclic", "jura", "gam", "log(Ni) ~ s(Xloc, bs='cc') + s(Yloc, bs='cc', k=8, period=(0, 6))", gam(log(Ni) ~ s(Xloc, bs = "cc") + s(Yloc, bs = "cc", k = 8), data = jura, knots = list(Yloc = c(0, 6)), method = "REML"))
case("gam-tensor-mixed", "jura", "gam", "Co ~ te(Xloc, Yloc, bs=c('tp', 'cc'), k=c(5, 6))", gam(Co ~ te(Xloc, Yloc, bs = c("tp", "cc"), k = c(5, 6)), data = jura, method = "REML"))
case("gam-tensor-ml", "meuse", "gam", "log(copper) ~ te(dist, elev)", gam(log(copper) ~ te(dist, elev), data = meuse, method = "ML"), method = "ml")
case("gam-tensor-three", "jura", "gam", "log(Cd) ~ te(Xloc, Yloc, Ni, k=3)", gam(log(Cd) ~ te(Xloc, Yloc, Ni, k = 3), data = jura, method = "REML"))
case("gam-weights", "jura", "gam", "Cd ~ s(log(Zn))", gam(Cd ~ s(log(Zn)), Gamma("log"), jura, weights = Co, method = "REML"), family = "gamma", weights = "Co")
case("gam-overlap", "meuse", "gam", "log(zinc) ~ s(x, y) + s(x)", gam(log(zinc) ~ s(x, y) + s(x), data = meuse, method = "REML"))
case("gamm-reml", "jura", "gamm", "Zn ~ s(Ni) + (1 | Rock) + (1 | Landuse)", gam(Zn ~ s(Ni) + s(Rock, bs = "re") + s(Landuse, bs = "re"), Gamma("log"), jura, method = "REML"), family = "gamma")
case("gamm-gcv", "jura", "gamm", "log(Cr) ~ s(Ni) + (1 | Rock)", gam(log(Cr) ~ s(Ni) + s(Rock, bs = "re"), data = jura), method = "gcv")
case("gamm-pql-gamma", "jura", "gamm", "Cd ~ s(Ni) + s(Yloc, bs='cr') + (1 | Rock)", gamm(Cd ~ s(Ni) + s(Yloc, bs = "cr"), random = list(Rock = ~1), family = Gamma("log"), data = jura, niterPQL = 50, verbosePQL = FALSE), family = "gamma", method = "pql")
case("gamm-pql-poisson", "cbpp", "gamm", "incidence ~ s(size, k=5) + (1 | herd)", gamm(incidence ~ s(size, k = 5), random = list(herd = ~1), family = poisson, data = cbpp, niterPQL = 50, verbosePQL = FALSE), family = "poisson", method = "pql")

lines <- sprintf('"%s": %s', names(cases), sapply(cases, toJSON, digits = I(10)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/wider.json")
