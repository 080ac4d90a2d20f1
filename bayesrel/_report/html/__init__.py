"""The report, and how a fit and a model show themselves in a notebook."""

from bayesrel._support.process import redirect_caches

redirect_caches()  # Before matplotlib is imported.
