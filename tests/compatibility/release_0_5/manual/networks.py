# %%
import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skbsindy import BayesianSINDy, PolynomialLibrary

rng, names, t = np.random.default_rng(0), list("ABCDEFGHJKLM"), np.linspace(0, 8, 20)
effects = -np.eye(12) - 0.4 * np.roll(np.eye(12), 1, axis=1) + 0.25 * np.roll(np.eye(12), 5, axis=1)
runs = []
for start in rng.uniform(0.1, 2, (10, 12)):
    path = solve_ivp(lambda _, x: x * (1 + effects @ x), (0, 8), start, t_eval=t, rtol=1e-8).y.T
    runs.append(pd.DataFrame(path * rng.lognormal(0, 0.05, path.shape), t, names))

per_capita = {name: f"{name}*(...)" for name in names}
model = BayesianSINDy(PolynomialLibrary(1), known=per_capita, random_state=0).fit(runs)
print(model.network_summary().loc[["A", "B"]].round(2))
model.plot_network()
