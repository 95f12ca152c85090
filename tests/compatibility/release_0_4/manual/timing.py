# %%
import numpy as np
import pandas as pd

from skbsindy import BayesianSINDy, PolynomialLibrary, SymbolicLibrary

rng, t = np.random.default_rng(0), np.array([0.5, 1, 1.5, 2, 4, 8, 12, 14, 18, 24, 26, 30, 36])
doses = pd.DataFrame({"time": [0, 12, 24], "amount": [100, 100, 50]})
since = np.maximum(t[:, None] - doses.time.values - 0.8, 0)
exact = 0.115 * (np.exp(-0.2 * since) - np.exp(-1.5 * since)) @ doses.amount.values
X = pd.DataFrame({"conc": rng.normal(exact, 0.2)}, pd.Index(t, name="hours"))

model = BayesianSINDy(
    known={"gut": "delay(dose, lag) - ka*gut", "body": "ka*gut - CL*level"},
    definitions={"level": "body/V"},
    observables={"conc": "level"},
    hidden=["gut", "body"],
    parameters={"lag": (0.05, 3), "ka": (0.5, 10), "CL": (0.1, 50), "V": (1, 500)},
    x0_prior=0,
    t0=0,
    random_state=0,
)
model.fit(X, doses=doses).print()
model.plot_forecast(np.linspace(0, 60, 400), doses={"time": 42, "amount": 150}, states=["conc"])

# %%
x = [0.5] * 181
for _ in range(3000):
    x.append(x[-1] * np.exp(0.01 * (1 - (x[-181] + x[-180]) / 2)))
X = pd.DataFrame({"x": rng.normal(x[180::20], 0.02)}, pd.Index(0.2 * np.arange(151), name="time"))

library = PolynomialLibrary(2) + SymbolicLibrary(["delay(x, tau)", "x*delay(x, tau)"])
BayesianSINDy(library, parameters={"tau": (0.2, 6)}, random_state=0).fit(X).print()
