# `make docs` gathers the pages in docs_dir first.
site_name: spatialreg_env
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
extra_css: [site.css]
markdown_extensions: [attr_list, def_list]
validation: {omitted_files: warn, anchors: warn}
nav:
  - Start: README.md
  - Worked examples:
      - vignettes/meuse.md
      - vignettes/cadmium.md
      - vignettes/verdict.md
      - vignettes/cores.md
      - vignettes/rasters.md
      - vignettes/heavy_metals.md
      - vignettes/air.md
      - vignettes/groundwater.md
      - vignettes/extremes.md
  - In one call: [docs/assess.md, docs/contaminants.md]
  - Data: [docs/files.md, docs/series.md, docs/rasters.md, docs/data.md, spatialreg_env/data/bundled/README.md]
  - Regression: [docs/formulas.md, docs/regression.md, docs/inference.md, docs/non_detects.md, docs/field.md, docs/shapes.md]
  - Space: [docs/autocorrelation.md, docs/lattice.md, docs/bayes_kriging.md, docs/variograms.md, docs/kriging.md, docs/depth.md]
  - Decisions: [docs/prediction.md, docs/saving.md, docs/validation.md, docs/maps.md, docs/zones.md, docs/confidence_limits.md, docs/remediation.md, docs/sampling.md]
  - Time: [docs/networks.md, docs/spacetime.md, docs/trends.md, docs/gev.md, docs/max_stable.md]
  - Studies: [docs/simulation.md, docs/reproduction.md]
  - Reference: [docs/api.md, docs/r.md, docs/limits.md, docs/performance.md, docs/architecture.md]
