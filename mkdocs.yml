# Build with `make docs`. Paths start at the repository's root: see tools/mkdocs_hooks.py.
site_name: spatialreg_env
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [tools/mkdocs_hooks.py]
validation: {omitted_files: warn, absolute_links: warn, anchors: warn}

theme:
  name: material
  font: false
  palette: {primary: teal, accent: deep orange}
  features: [navigation.tabs, navigation.footer, content.code.copy, toc.integrate]
extra_css: [tools/templates/extra.css]

markdown_extensions:
  - attr_list
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  # These anchors are the ones that a repository's viewer makes, also of accents and dashes.
  - toc:
      permalink: true
      toc_depth: 2
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      custom_templates: tools/templates
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            line_length: 80
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - README.md
      - CONTRIBUTING.md
  - Tutorials:
      - vignettes/meuse.md
      - vignettes/cadmium.md
      - vignettes/verdict.md
      - vignettes/cores.md
      - vignettes/rasters.md
      - vignettes/heavy_metals.md
      - vignettes/air.md
      - vignettes/groundwater.md
      - vignettes/extremes.md
  - How-to:
      - docs/how-to/assess.md
      - docs/how-to/read_files.md
      - docs/how-to/maps.md
      - docs/how-to/regression.md
      - docs/how-to/predict.md
      - docs/how-to/autocorrelation.md
      - docs/how-to/kriging.md
      - docs/how-to/decide.md
      - docs/how-to/next_survey.md
      - docs/how-to/networks.md
      - docs/how-to/extremes.md
      - docs/how-to/simulation.md
  - Methods:
      - docs/methods/assessment.md
      - docs/methods/regression.md
      - docs/methods/kriging.md
      - docs/methods/decisions.md
      - docs/methods/time.md
      - docs/methods/reproduction.md
      - docs/methods/performance.md
  - Reference:
      - API:
          - Overview: docs/api.md
          - Main functions: docs/api/functions.md
          - sre.datasets: docs/api/datasets.md
          - sre.plot: docs/api/plot.md
          - sre.spacetime: docs/api/spacetime.md
          - sre.extremes: docs/api/extremes.md
          - sre.simulation: docs/api/simulation.md
          - sre.errors: docs/api/errors.md
          - Results: docs/api/results.md
      - docs/files.md
      - docs/formulas.md
      - docs/model_files.md
      - docs/r.md
      - docs/limits.md
      - docs/architecture.md
      - spatialreg_env/data/bundled/README.md
