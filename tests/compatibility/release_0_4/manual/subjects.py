# %%
import numpy as np
import pandas as pd

from skbsindy import BayesianSINDy

rng, t = np.random.default_rng(0), np.array([0.5, 1, 2, 4, 6, 9, 12, 24])
weight = pd.Series(rng.uniform(45, 100, 12), range(1, 13), name="weight")
ka, ke = rng.lognormal(0.4, 0.4, (12, 1)), 0.002 * weight.values[:, None]
exact = 10 * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))
index = pd.MultiIndex.from_product([weight.index, t], names=["subject", "hours"])
X = pd.DataFrame({"conc": rng.normal(exact, 0.3).ravel()}, index)

model = BayesianSINDy(
    known={"gut": "dose - ka*gut", "conc": "ka*gut/V - ke*conc"},
    hidden=["gut"],
    parameters={"ka": (0.5, 10), "ke": (0.01, 0.5), "V": (1, 500)},
    varying=["ka", "ke", "V"],
    x0_prior=0,
    t0=0,
    random_state=0,
)
model.fit(X, doses={"time": 0, "amount": 100}).print()
model.plot_predictive_check()
model.plot_individuals(weight)

# %%
rows = pd.DataFrame({"conc": [5.1, 6.9]}, pd.Index([0.5, 2], name="hours"))
print(model.forecast([12, 24], given=rows, doses={"time": 0, "amount": 100}).median[:, 0].round(1))
