"""The moments of the system's reliability, worked out with no sampling.

Start at `propagate`. It takes the parameters' `covariance`, with any that the user has `stated`, through the
structure to first order in `linear` and to second in `quadratic`. The latter works on independent `variables`
at each of the pool's `nodes`, from their `distributions`, by the rules of `cumulants`. `pearson` turns four
moments into an interval. A block diagram also has `exact` moments. Users get a `result`.
"""
