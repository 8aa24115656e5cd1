# Writes hot_spots_and_durbin.json, for test_getis_ord.py and test_durbin.py in tests/lattice.
# Run from the project's root.
suppressMessages({library(spdep); library(spatialreg); library(jsonlite)})
meuse <- read.csv("spatialreg_env/data/bundled/meuse.csv")
xy <- as.matrix(meuse[c("x", "y")])
links <- list(delaunay = tri2nb(xy), knn = knn2nb(knearneigh(xy, 4)),
              band = dnearneigh(xy, 0, 200), inverse = dnearneigh(xy, 0, 600))  # band has islands
weights <- function(kind, style) {
  strengths <- if (kind == "inverse") lapply(nbdists(links[[kind]], xy), function(d) 1 / d^2)
  nb2listw(links[[kind]], strengths, style = style, zero.policy = TRUE)
}
out <- list(source = sprintf("spdep %s, spatialreg %s", packageVersion("spdep"), packageVersion("spatialreg")))

# Gi* of values of both signs, at every eighth site. A site weighs as much as its heaviest neighbour.
for (kind in names(links)) for (style in c("B", "W")) {
  m <- listw2mat(weights(kind, "B"))
  diag(m) <- ifelse(rowSums(m) > 0, apply(m, 1, max), 1)
  w <- mat2listw(m, style = style)
  attr(w$neighbours, "self.included") <- TRUE
  z <- localG(log(meuse$cadmium) - 1, w)
  stopifnot(attr(z, "gstari"))
  out[[paste("gi", kind, style)]] <- as.vector(z)[seq(1, 155, 8)]
}

# om is missing in two rows, which leave the weights.
fits <- list(lag = lagsarlm, error = errorsarlm, combined = sacsarlm)
for (case in list(c("delaunay", "W"), c("delaunay", "B"), c("knn", "W"), c("band", "W"), c("band", "B"), c("inverse", "W"))) {
  known <- !is.na(meuse$om)
  m <- listw2mat(weights(case[1], "B"))[known, known]
  nb <- subset(links[[case[1]]], known)
  w <- nb2listw(nb, lapply(seq_along(nb), function(i) m[i, m[i, ] > 0]), style = case[2], zero.policy = TRUE)
  for (kind in names(fits)) {
    f <- fits[[kind]](log(zinc) ~ om + factor(ffreq), meuse[known, ], w, Durbin = TRUE, zero.policy = TRUE)
    result <- list(fit = c(f$LL, f$rho, f$lambda, f$coefficients, f$rho.se, f$lambda.se, f$rest.se, fitted(f)[1:3]))
    if (kind != "combined") result$lr <- LR1.Sarlm(f)$statistic
    # spatialreg's impacts take every row of the weights to sum to 1.
    if (case[2] == "W" && case[1] != "band") {
      i <- impacts(f, listw = w)
      result$impacts <- unlist(if (kind == "error") c(i$impacts, i$se) else i[c("direct", "indirect", "total")])
    }
    out[[paste("durbin", case[1], case[2], kind)]] <- lapply(result, as.numeric)
  }
}
lines <- sprintf('"%s": %s', names(out), sapply(out, toJSON, digits = I(9)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/hot_spots_and_durbin.json")
