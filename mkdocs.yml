site_name: skbsindy
site_description: Differential equations from scarce, noisy time series, with their uncertainty

theme:
  name: material
  font: false  # the system's fonts, so that the site needs no network
  features:
    - content.code.copy
    - navigation.sections
    - navigation.footer

nav:
  - Getting started: index.md
  - Using it:
      - Your data: data.md
      - Noise and flawed measurements: noise.md
      - Feature libraries: libraries.md
      - Mechanisms: mechanisms.md
      - Choosing settings: choosing.md
      - Reading the results: results.md
      - When a fit warns: warnings.md
      - Saving a model: files.md
  - With other tools:
      - Coming from pysindy: pysindy.md
      - scikit-learn and clusters: scikit-learn.md
  - How it works:
      - The model: model.md
      - Solvers: solvers.md
      - Backends: backends.md
      - The native sampler: sampler.md
      - Reproducing the paper: paper.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
  - API reference: api.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false  # the libraries and priors inherit some of theirs
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
