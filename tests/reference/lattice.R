# Writes lattice.json, for tests/lattice/test_spdep.py. Run from the project's root.
suppressMessages({library(spdep); library(spatialreg); library(jsonlite)})
meuse <- read.csv("spatialreg_env/data/bundled/meuse.csv")
xy <- as.matrix(meuse[c("x", "y")])
band <- dnearneigh(xy, 0, 200)  # leaves islands
wide <- dnearneigh(xy, 0, 600)
inverse <- lapply(nbdists(wide, xy), function(d) 1 / d^2)
weights <- list(
  delaunay = function(style) nb2listw(tri2nb(xy), style = style),
  knn = function(style) nb2listw(knn2nb(knearneigh(xy, 4)), style = style),
  band = function(style) nb2listw(band, style = style, zero.policy = TRUE),
  inverse = function(style) nb2listw(wide, inverse, style = style))
linear <- lm(log(zinc) ~ sqrt(dist) + elev, meuse)
out <- list(source = sprintf("spdep %s, spatialreg %s", packageVersion("spdep"), packageVersion("spatialreg")))
for (kind in names(weights)) for (style in c("W", "B", "C", "U", "S")) {
  w <- weights[[kind]](style)
  case <- list(
    sums = c(sum(unlist(w$weights)), sum(unlist(w$weights)^2)),
    moran = moran.test(meuse$lead, w, zero.policy = TRUE)$estimate,
    geary = geary.test(meuse$lead, w, zero.policy = TRUE)$estimate,
    local = as.vector(localmoran(meuse$lead, w, zero.policy = TRUE)[1:4, c(1, 2, 3, 5)]),
    residuals = lm.morantest(linear, w, zero.policy = TRUE)$estimate,
    lagrange = sapply(suppressWarnings(lm.LMtests(linear, w, zero.policy = TRUE, test = "all")), `[[`, "statistic"))
  if (style %in% c("W", "S")) {
    fits <- list(lag = lagsarlm, error = errorsarlm, combined = sacsarlm)
    for (name in names(fits)) {
      f <- fits[[name]](formula(linear), meuse, w, zero.policy = TRUE)
      case[[name]] <- c(f$LL, f$rho, f$lambda, f$coefficients, f$rho.se, f$lambda.se, f$rest.se, fitted(f)[1:3])
    }
  }
  out[[paste(kind, style)]] <- lapply(case, unname)
}
out$correlogram <- as.vector(sp.correlogram(tri2nb(xy), meuse$lead, order = 4, method = "I")$res)
lines <- sprintf('"%s": %s', names(out), sapply(out, toJSON, digits = I(9)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/lattice.json")
