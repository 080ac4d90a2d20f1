"""Release gates: whether a posterior shows that a requirement is met.

There are two: `requirement`, on one system, and `non_inferiority`, on B against A. Each takes its verdict
from the sequential `monte_carlo_test`, and withdraws it if one of the `prior_guards` objects. The
`cautions` have the last word.
"""
