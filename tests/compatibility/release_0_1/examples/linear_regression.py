"""The paper's linear regression: three true terms among ten, under three priors.

The Laplace prior leaves the seven null coefficients wide. The horseshoe draws them towards zero,
and the spike and slab pins them there.
"""

import matplotlib.pyplot as plt
import numpy as np

from skbsindy import BayesianSINDyOptimizer, Laplace, RegularizedHorseshoe, SpikeAndSlab
from skbsindy.datasets import make_sparse_regression

data = make_sparse_regression(random_state=0)
priors = {
    "Laplace": Laplace(),
    "Regularized horseshoe": RegularizedHorseshoe(),
    "Spike and slab": SpikeAndSlab(),
}
features = np.arange(len(data.coef))

figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), sharey=True, layout="constrained")
for ax, (name, prior) in zip(axes, priors.items(), strict=True):
    model = BayesianSINDyOptimizer(prior, normalize=False, random_state=0).fit(data.X, data.y)
    null_size = np.abs(model.coef_samples_[:, data.coef == 0]).mean()
    print(f"{name:22} true terms {model.coef_[:3].round(2)}, mean |null| {null_size:.4f}")

    for tail, width in [(0.05, 1.5), (0.25, 5)]:
        bounds = np.quantile(model.coef_samples_, [tail, 1 - tail], axis=0)
        ax.vlines(features, *bounds, linewidth=width, label=f"{1 - 2 * tail:.0%} interval")
    ax.plot(features, data.coef, "k_", markersize=12, label="truth")
    ax.set(title=name, xlabel="feature", xticks=features)
axes[0].set_ylabel("coefficient")
axes[-1].legend()
plt.show()
