# %%
import numpy as np
from scipy.integrate import odeint
from skbsindy import AutoLibrary, BayesianSINDy

t, rng = np.linspace(0, 12, 60), np.random.default_rng(0)
paths = [odeint(lambda x, _: [x[1], -3 * np.sin(x[0]) - 0.2 * x[1]], [a, 0], t) for a in (1, 2.2)]
X = [rng.normal(path, 0.03) for path in paths]

model = BayesianSINDy(AutoLibrary(), random_state=0).fit(X, [t, t], feature_names=["x", "v"])
model.print()
