# Writes mezquital.json: R's nine fits per metal to the synthetic samples, for
# tests/assessment/test_contaminants.py. Run from the project's root.
suppressMessages({library(mgcv); library(MASS); library(jsonlite)})
d <- read.csv("spatialreg_env/data/bundled/mezquital_synthetic.csv", stringsAsFactors = TRUE)
out <- list(source = sprintf("R %s, mgcv %s, MASS %s", getRversion(), packageVersion("mgcv"), packageVersion("MASS")))
record <- function(key, call) {
  steps <- 0
  count <- function(m) {
    steps <<- steps + 1
    invokeRestart("muffleMessage")
  }
  capture.output(f <- try(withCallingHandlers(suppressWarnings(call), message = count), silent = TRUE))
  # PQL announces each step, and stops in silence at the 60th.
  if (inherits(f, "try-error") || isFALSE(f$converged) || steps >= 60) return()
  mixed <- if (inherits(f, "gamm")) f$lme else if (inherits(f, "glmmPQL")) f
  out[[key]] <<- if (is.null(mixed)) list(fitted = unname(fitted(f)), aic = AIC(f)) else list(fitted = unname(fitted(mixed)))
}
for (metal in c("Cd", "Cu", "Cr", "Ni", "Pb", "Zn")) {
  d$z <- d[[metal]] + 3
  record(paste(metal, "gaussian LM"), lm(z ~ lon + lat, d))
  for (name in c("gamma", "inverse_gaussian")) {
    family <- if (name == "gamma") Gamma("identity") else inverse.gaussian("identity")
    record(paste(metal, name, "GLM"), glm(z ~ lon + lat, family, d, start = c(mean(d$z), 0, 0), control = glm.control(1e-12, 500)))
    record(paste(metal, name, "GLMM"), glmmPQL(z ~ lon + lat, ~1 | district, family, d, niter = 60))
    record(paste(metal, name, "GAM"), gam(z ~ s(lon) + s(lat), family, d))
    record(paste(metal, name, "GAMM"), gamm(z ~ s(lon) + s(lat), random = list(district = ~1), family = family, data = d, niterPQL = 60))
  }
}
lines <- sprintf('"%s": %s', names(out), sapply(out, toJSON, digits = I(6), na = "null"))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/mezquital.json")
