"""Swap pysindy's STLSQ for BayesianSINDyOptimizer, and get an interval for each coefficient."""

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

from skbsindy import BayesianSINDyOptimizer


def lorenz(_, state):
    x, y, z = state
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


t = np.arange(0, 10, 0.002)
X = solve_ivp(lorenz, (0, 10), [-8, 8, 27], t_eval=t, rtol=1e-10, atol=1e-10).y.T

model = ps.SINDy(optimizer=BayesianSINDyOptimizer(random_state=0))
model.fit(X, t, feature_names=["x", "y", "z"])
model.print()

optimizer, terms = model.optimizer, model.get_feature_names()
lower, upper = np.quantile(optimizer.coef_samples_, [0.05, 0.95], axis=0)
print("\nstate  term  probability  90% interval")
for state, term in np.argwhere(optimizer.coef_):
    print(
        f"{model.feature_names[state]:6} {terms[term]:5} "
        f"{optimizer.inclusion_probability_[state, term]:11.2f}  "
        f"[{lower[state, term]:.3f}, {upper[state, term]:.3f}]"
    )
print(f"Likeliest other term: {optimizer.inclusion_probability_[optimizer.coef_ == 0].max():.4f}")
