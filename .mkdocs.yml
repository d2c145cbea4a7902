site_name: htcontrol
site_description: Dose-response trend tests that borrow strength from historical controls
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
validation:
  anchors: warn
nav:
  - Start: index.md
  - Which test to use: choosing.md
  - Formulas: formulas.md
  - Proportions: proportions.md
  - Counts: counts.md
  - Planning a study: planning.md
  - Litters: litters.md
  - Clusters in strata: clusters.md
  - Files and the command line: files.md
  - Methods: methods.md
  - Validation: validation.md
  - Performance: performance.md
  - Architecture: architecture.md
  - Reference: reference.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
