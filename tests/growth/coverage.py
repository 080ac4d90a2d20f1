"""How often the forecast's 95% interval holds. Run as a module, it gives the figures in docs/growth.md."""

import numpy as np
import pandas as pd

from bayesrel import growth
from bayesrel.growth._fit import predicted_failures
from tests.growth.histories import from_curve, importance_draws


def forecasts(histories):
    """Fit the first half of each history, and forecast the second."""
    rng, rows = np.random.default_rng(0), []
    for whole in histories:
        half = whole.first(whole.tests // 2)
        counts = predicted_failures(half, importance_draws(half, 600, rng), whole.tests - half.tests, rng)
        lower, upper = np.quantile(counts, [0.025, 0.975])
        followed = whole.failures - half.failures
        rows.append({"held": lower <= followed <= upper, "width": upper - lower, "followed": followed})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    curve = growth.Curve(range=1, scale=0.05, step=0.004, back=0.05)
    print(forecasts(from_curve(curve, 500, 30, seed) for seed in range(100)).mean())
    systems = ((growth.simulate_system(random_seed=seed), seed) for seed in range(30))
    print(forecasts(growth.simulate(system, random_seed=seed) for system, seed in systems).mean())
