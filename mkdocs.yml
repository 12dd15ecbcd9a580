site_name: edaopt
# Links then work in a site that is opened from its folder, with no server.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
exclude_docs: "*.py"
extra_css: [style.css]
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            inherited_members: false
            show_bases: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
nav:
  - Home: index.md
  - Tuning:
      - cross-validation.md
      - tuning.md
      - objectives.md
      - pruning.md
      - algorithms/default.md
      - minimize.md
  - Ranking customers:
      - response-models.md
      - reporting.md
      - tables.md
      - networks.md
  - Planning experiments:
      - experiments.md
      - designs.md
      - records.md
  - The papers:
      - papers.md
      - algorithms/optimizers.md
      - algorithms/networks.md
      - algorithms/experiments.md
  - Benchmarks:
      - Overview: benchmarks.md
      - benchmarks/samplers.md
      - benchmarks/optimizers.md
      - benchmarks/networks.md
      - benchmarks/designs.md
  - Reference:
      - upgrading.md
      - architecture.md
      - api.md
