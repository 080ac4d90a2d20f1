"""The method of moments: the moments of the system's reliability, with no sampling.

Start at `propagate`. It takes the parameters' `covariance` through the structure by `taylor` expansions.
These work on independent `variables`, from their `distributions`, by the rules of `cumulants`. A block
diagram also has `exact` moments. Users get a `result`.
"""
