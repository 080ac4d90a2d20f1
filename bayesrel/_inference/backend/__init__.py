"""The PyMC back end: the model as a graph, and NUTS on it."""
