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
  - The ideas: ideas.md
  - Gallery:
      - Overview: gallery/index.md
      - The paper's cases: gallery/paper.md
      - An epidemic: gallery/epidemic.md
      - Enzyme kinetics: gallery/enzyme.md
      - A forced oscillator: gallery/oscillator.md
      - A stiff network: gallery/network.md
      - A PDE through pysindy: gallery/pde.md
  - Using it:
      - Your data: data.md
      - Noise and flawed measurements: noise.md
      - Feature libraries: libraries.md
      - Unknown laws: unknown-laws.md
      - Mechanisms: mechanisms.md
      - Doses, delays and switches: timing.md
      - Subjects that differ: subjects.md
      - Networks of many states: networks.md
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
  - Reference:
      - API reference: api.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md

exclude_docs: /tools/
extra_css: [style.css]
hooks: [docs/tools/mathml.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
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
