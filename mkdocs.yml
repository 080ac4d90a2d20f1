site_name: bayesrel
site_description: Bayesian reliability of programs and services, from their traces
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
markdown_extensions: [tables, admonition, toc]
validation:
  omitted_files: warn
  anchors: warn
hooks: [case_studies/notebooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_source: false
            show_bases: false
            show_root_heading: true
            heading_level: 3
            inherited_members: true
            show_labels: false
            filters: ["!^_"]
nav:
  - Get a first answer:
      - Start here: index.md
      - traces.md
      - tables.md
      - pytest-plugin.md
  - Gate a release:
      - gates.md
      - latency.md
  - Find what to fix:
      - fixes.md
      - outages.md
      - report.md
  - Model in PyMC:
      - model.md
      - checks.md
      - model-files.md
      - pymc.md
      - notebooks/traces_to_posterior.md
      - notebooks/expert_priors.md
      - notebooks/hierarchy_of_releases.md
  - Reproduce the papers:
      - papers.md
      - moments.md
      - diagrams.md
      - time.md
      - correlated.md
      - allocation.md
      - Reliability growth: growth.md
  - See the evidence:
      - case-studies/README.md
      - case-studies/calibration.md
      - case-studies/decisions.md
      - case-studies/latency.md
      - case-studies/outages.md
      - case-studies/seeded-faults.md
      - case-studies/papers.md
      - benchmarks.md
  - Look something up:
      - options.md
      - reference.md
      - api.md
      - contributing.md
