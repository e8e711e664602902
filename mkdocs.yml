site_name: bmapq
use_directory_urls: false # so that site/index.html opens from the disk
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another site
markdown_extensions: [tables, pymdownx.superfences]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
nav:
  - index.md
  - Tutorial: tutorial.md
  - gallery.md
  - How to:
      - how-to/traces.md
      - how-to/studies.md
      - how-to/transients.md
      - how-to/simulation.md
      - how-to/validation.md
      - how-to/regression-tests.md
  - Reference:
      - reference/model.md
      - reference/metrics.md
      - reference/scenarios.md
      - reference/log-formats.md
      - reference/command-line.md
      - reference/api.md
      - reference/formulas.md
      - reference/errata.md
  - Explanation:
      - explanation/solver.md
      - explanation/transient-solver.md
      - explanation/pool-solver.md
      - explanation/simulator.md
      - explanation/fitting.md
      - explanation/calibration.md
      - explanation/performance.md
      - explanation/architecture.md
