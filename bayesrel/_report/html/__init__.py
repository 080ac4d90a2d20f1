"""The report, and how a fit and a model show themselves in a notebook."""
