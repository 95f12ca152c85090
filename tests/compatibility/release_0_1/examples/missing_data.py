"""Three experiments in one table, at irregular times and with three cells in ten missing.

They share prey' = prey - 0.1 prey predator and predator' = -1.5 predator + 0.075 prey predator.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skbsindy import BayesianSINDy

STARTS = {"pond A": [10, 5], "pond B": [30, 8], "pond C": [15, 18]}


def predator_prey(_, state):
    prey, predator = state
    return [prey - 0.1 * prey * predator, -1.5 * predator + 0.075 * prey * predator]


def experiment(start, rng):
    t = np.sort(rng.uniform(0, 12, size=30))
    states = solve_ivp(predator_prey, (0, 12), start, t_eval=t, rtol=1e-9, atol=1e-9).y.T
    counts = states * rng.lognormal(sigma=0.1, size=states.shape)
    counts[rng.random(states.shape) < 0.3] = np.nan
    return pd.DataFrame(counts, pd.Index(t, name="time"), ["prey", "predator"])


def main(**settings):
    rng = np.random.default_rng(0)
    table = pd.concat({pond: experiment(start, rng) for pond, start in STARTS.items()})
    print(table.head().round(1), end="\n\n")

    model = BayesianSINDy(noise="lognormal", random_state=0, **settings).fit(table)
    model.print()
    model.plot_forecast(trajectory="pond B")[0].figure.savefig("missing_data.png", dpi=150)
    return model


if __name__ == "__main__":
    main()
