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
  - Home: index.md
  - quickstart.md
  - Tutorial: tutorial.md
  - terms.md
  - Your data:
      - inputs.md
      - tables.md
      - jaeger.md
      - sampling.md
      - model-files.md
      - python-models.md
      - pytest-plugin.md
      - scale.md
      - saved-fits.md
  - Using a fit:
      - gates.md
      - canaries.md
      - latency.md
      - importance.md
      - decisions.md
      - calls.md
      - report.md
      - plots.md
  - The model:
      - model.md
      - checks.md
      - richer-models.md
      - moments.md
      - simulation.md
      - solve.md
      - pymc.md
  - Notebooks:
      - notebooks/traces_to_posterior.md
      - notebooks/expert_priors.md
      - notebooks/hierarchy_of_releases.md
  - Other kinds of system:
      - diagrams.md
      - time.md
      - correlated.md
      - allocation.md
      - Reliability growth: growth.md
  - Reference:
      - commands.md
      - options.md
      - api.md
      - results.md
      - troubleshooting.md
      - limits.md
      - The papers' methods: papers.md
      - benchmarks.md
      - contributing.md
  - Case studies:
      - Overview: case-studies/README.md
      - HotROD and the prior: case-studies/hotrod.md
      - Slowdowns: case-studies/latency.md
      - case-studies/outages.md
      - case-studies/calibration.md
      - case-studies/decisions.md
      - case-studies/seeded-faults.md
      - Where moments fail: case-studies/where-moments-fail.md
      - case-studies/metrics.md
      - What correlation costs: case-studies/correlation.md
      - case-studies/esa.md
      - case-studies/indent.md
      - case-studies/variance-decomposition.md
      - case-studies/fyffe.md
      - The growth model, rerun: case-studies/growth.md
