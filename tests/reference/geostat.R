# Writes geostat.json, for tests/geostat/test_gstat.py. Run from the project's root.
suppressMessages({library(gstat); library(sp); library(jsonlite)})
meuse <- read.csv("spatialreg_env/data/bundled/meuse.csv")
cells <- read.csv("spatialreg_env/data/bundled/meuse_grid.csv")[seq(1, 3103, 400), ]
both <- function(p) c(p[[3]], p[[4]])
bins <- function(v) c(v$np, v$dist, v$gamma)
sph <- vgm(0.59, "Sph", 897, 0.05)
at <- function(...) both(krige(..., locations = ~x + y, data = meuse, newdata = cells, debug.level = 0))
pair <- gstat(gstat(NULL, "a", log(zinc) ~ 1, ~x + y, meuse), "b", log(lead) ~ sqrt(dist), ~x + y, meuse)
cross <- variogram(pair, cutoff = 1000.5, width = 200.1)
cross <- cross[cross$id == "a.b", ]
near <- gstat(NULL, "a", log(zinc) ~ 1, ~x + y, meuse, nmax = 12, model = sph)
near <- gstat(near, "b", log(lead) ~ 1, ~x + y, meuse[1:100, ], nmax = 12, model = vgm(0.5, "Sph", 897, 0.06))
near <- gstat(near, c("a", "b"), model = vgm(0.5, "Sph", 897, 0.04))
sample <- variogram(log(zinc) ~ 1, ~x + y, meuse)
parameters <- function(m) c(m$psill, m$range[2])
out <- list(
  source = paste("gstat", packageVersion("gstat")),
  directional = bins(variogram(log(zinc) ~ 1, ~x + y, meuse, alpha = c(0, 45, 90, 135), cutoff = 1000.5, width = 200.1)),
  cross = c(cross$dist, cross$gamma),
  held_nugget = parameters(fit.variogram(sample, vgm(1, "Sph", 900, 0.1), fit.sills = c(FALSE, TRUE))),
  held_range = parameters(fit.variogram(sample, vgm(1, "Exp", 400, 0.1), fit.ranges = FALSE)),
  held_shape = parameters(fit.variogram(sample, vgm(1, "Mat", 200, 0.1, kappa = 1.2))),
  wave = at(log(zinc) ~ 1, model = vgm(0.5, "Hol", 200, 0.1)),
  linear = at(log(zinc) ~ sqrt(dist), model = vgm(0.0003, "Lin", 0, 0.1)),
  matern = at(log(zinc) ~ 1, model = vgm(0.6, "Mat", 250, 0.05, kappa = 0.8)),
  local_universal = at(log(zinc) ~ x + y + sqrt(dist), model = sph, nmax = 25),
  local_simple = at(log(zinc) ~ 1, model = sph, beta = 5.9, nmax = 10),
  local_radius = at(log(zinc) ~ 1, model = sph, maxdist = 450),
  local_power = at(log(zinc) ~ 1, model = vgm(2e-5, "Pow", 1.5, 0.05), nmax = 15, maxdist = 500),
  local_anisotropic = at(log(zinc) ~ 1, model = vgm(0.6, "Exp", 600, 0.05, anis = c(30, 0.4)), maxdist = 600),
  local_cokriging = both(predict(near, cells, debug.level = 0)),
  idw = idw(zinc ~ 1, ~x + y, meuse, cells, idp = 1.5, nmax = 7, debug.level = 0)[[3]],
  local_loo = unlist(krige.cv(log(zinc) ~ 1, ~x + y, meuse, sph, nmax = 20, verbose = FALSE)[1:8, 1:2], use.names = FALSE))
lines <- sprintf('"%s": %s', names(out), sapply(out, toJSON, digits = I(10)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/geostat.json")
