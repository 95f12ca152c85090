"""The paper's damped oscillator, u' = -0.1 u³ - 2 v³ and v' = 2 u³ - 0.1 v³, with and without α.

The damping terms are a twentieth of the others. The paper's α, here `scale`, tells the prior so.
"""

import numpy as np
from scipy import stats

from skbsindy import BayesianSINDy, PolynomialLibrary, RegularizedHorseshoe, SpikeAndSlab
from skbsindy.datasets import make_cubic_oscillator

PAPER = {
    "feature_library": PolynomialLibrary(degree=3),
    "noise_prior": stats.gamma(1, scale=10),
    "x0_prior": stats.laplace(),
    "normalize": False,
    "process_noise": False,
    "stabilizer": 1e-5,
}
ALPHA = {"u": {"u^3": 0.1}, "v": {"v^3": 0.1}}
PRIORS = {
    "spike_and_slab": SpikeAndSlab(inclusion=0.8, scale=1, slab="laplace"),
    "spike_and_slab_alpha": SpikeAndSlab(inclusion=0.8, scale=ALPHA, slab="laplace"),
    "horseshoe": RegularizedHorseshoe(tau0=0.1, nu=4, s=2, scale=1),
    "horseshoe_alpha": RegularizedHorseshoe(tau0=0.1, nu=4, s=2, scale=ALPHA),
}


def main(**settings):
    data = make_cubic_oscillator(random_state=0)
    models = {}
    for name, prior in PRIORS.items():
        model = BayesianSINDy(prior=prior, random_state=0, **(PAPER | settings))
        model.fit(data.X, data.t, feature_names=data.feature_names)
        table = model.summary()[["estimate", "inclusion_probability"]]
        if isinstance(prior, RegularizedHorseshoe):
            table["shrinkage_factor"] = model.shrinkage_factor().ravel()
        print(f"\n{name}\n{table.round(2)}")
        axes = model.plot_forecast(np.linspace(0, 40, 800))
        axes[0].figure.savefig(f"paper_oscillator_{name}.png", dpi=150)
        models[name] = model
    return models


if __name__ == "__main__":
    main()
