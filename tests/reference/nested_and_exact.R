# Writes nested_and_exact.json, for test_sums.py and test_exact.py in tests/geostat. Run from the project's root.
suppressMessages({library(gstat); library(sp); library(jsonlite)})
meuse <- read.csv("spatialreg_env/data/bundled/meuse.csv")
cells <- read.csv("spatialreg_env/data/bundled/meuse_grid.csv")[seq(1, 3103, 400), c("x", "y", "dist")]
both <- function(p) c(p[[length(p) - 1]], p[[length(p)]])
at <- function(new, ...) both(krige(..., locations = ~x + y, data = meuse, newdata = new, debug.level = 0))
short <- vgm(0.15, "Sph", 200, 0.03)
nested <- vgm(0.5, "Exp", 500, add.to = short)
crossed <- vgm(0.5, "Exp", 700, anis = c(30, 0.4), add.to = vgm(0.15, "Sph", 300, 0.03, anis = c(110, 0.6)))
of_meuse <- function(formula) variogram(formula, ~x + y, meuse, cutoff = 1500.5, width = 60.02)
synthetic <- of_meuse(log(zinc) ~ 1)
synthetic$np <- rep(100, 25)
synthetic$dist <- 40 * 1:25
synthetic$gamma <- variogramLine(nested, dist_vector = synthetic$dist)$gamma * (1 + 0.01 * sin(2 * 1:25))
fitted <- function(sample, start, ...) {
  m <- fit.variogram(sample, start, ...)
  c(m$psill, m$range[-1], attr(m, "SSErr"))
}
cores <- data.frame(x = c(0, 0, 0, 20, 20, 5, 5), y = c(0, 0, 0, 5, 5, 30, 30),
                    mid = c(0.1, 0.5, 1.2, 0.1, 0.9, 0.3, 1.5), z = c(5.1, 4, 2.2, 4.4, 3.5, 6, 2.9))
layered <- vgm(0.5, "Sph", 60, anis = c(0, 0, 0, 1, 3 / 60), add.to = vgm(0.8, "Exp", 25, 0.09, anis = c(0, 0, 0, 1, 0.7 / 25)))
# Three samples, three sampled places with another covariate, and places without a sample.
mixed <- rbind(meuse[1:3, names(cells)], transform(meuse[c(40, 80, 120), names(cells)], dist = dist + 0.1), cells[1:3, ])
pair <- gstat(NULL, "a", log(zinc) ~ sqrt(dist), ~x + y, meuse, model = vgm(0.59, "Sph", 897, 0.05))
pair <- gstat(pair, "b", log(lead) ~ 1, ~x + y, meuse, model = vgm(0.5, "Sph", 897, 0.06))
pair <- gstat(pair, c("a", "b"), model = vgm(0.5, "Sph", 897, 0.04))
cokriged <- predict(pair, mixed, debug.level = 0)
out <- list(
  source = paste("gstat", packageVersion("gstat")),
  ordinary = at(cells, log(zinc) ~ 1, model = nested),
  crossed = at(cells, log(zinc) ~ sqrt(dist), model = crossed),
  local = at(cells, log(zinc) ~ 1, model = nested, nmax = 15),
  local_crossed = at(cells, log(zinc) ~ 1, model = crossed, maxdist = 600),
  without_sill = at(cells, log(zinc) ~ 1, model = vgm(0.0003, "Lin", 0, add.to = short)),
  local_without_sill = at(cells, log(zinc) ~ 1, model = vgm(0.0003, "Lin", 0, add.to = short), nmax = 15),
  loo = unlist(krige.cv(log(zinc) ~ 1, ~x + y, meuse, crossed, verbose = FALSE)[1:8, 1:2], use.names = FALSE),
  depth = both(krige(z ~ 1, ~x + y + mid, cores, data.frame(x = c(8, 0), y = c(8, 0), mid = c(0.2, 0.8)), layered, debug.level = 0)),
  fitted = fitted(synthetic, vgm(0.4, "Exp", 400, add.to = vgm(0.2, "Sph", 250, 0.05))),
  fitted_copper = fitted(of_meuse(log(copper) ~ 1), vgm(0.22, "Sph", 900, add.to = vgm(0.055, "Sph", 110, 0.02))),
  fitted_sills = fitted(of_meuse(log(zinc) ~ 1), vgm(0.5, "Sph", 900, add.to = vgm(0.1, "Sph", 110, 0.02)), fit.ranges = FALSE),
  exact_ordinary = at(mixed, log(zinc) ~ 1, model = nested),
  exact_simple = at(mixed, log(zinc) ~ 1, model = nested, beta = 5.9),
  exact_universal = at(mixed, log(zinc) ~ sqrt(dist), model = nested),
  exact_local = at(mixed, log(zinc) ~ sqrt(dist), model = nested, nmax = 15),
  exact_without_sill = at(mixed, log(zinc) ~ sqrt(dist), model = vgm(0.0003, "Lin", 0, 0.1)),
  exact_cokriging = c(cokriged$a.pred, cokriged$a.var))
lines <- sprintf('"%s": %s', names(out), sapply(out, toJSON, digits = I(10)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/nested_and_exact.json")
