"""The paper's Lotka–Volterra and lynx–hare cases, under its two sparse priors.

The states are divided by their standard deviations, as in the paper. Its prior on σ lies well above
the simulated noise of 0.1, so the bands are wide and false terms keep some probability.
"""

import numpy as np
from scipy import stats

from skbsindy import BayesianSINDy, RegularizedHorseshoe, SpikeAndSlab
from skbsindy.datasets import load_lynx_hare, make_lotka_volterra

PAPER = {
    "noise": "lognormal",
    "noise_prior": stats.lognorm(0.1, scale=np.exp(-1)),
    "x0_prior": stats.lognorm(1),
    "normalize": False,
    "process_noise": False,
    "stabilizer": 1e-5,
}
PRIORS = {
    "spike_and_slab": SpikeAndSlab(inclusion=0.8, scale=1, slab="laplace"),
    "horseshoe": RegularizedHorseshoe(tau0=0.1, nu=4, s=2, scale=1),
}


def main(**settings):
    cases = {
        "lotka_volterra": (make_lotka_volterra(random_state=0), np.linspace(0, 48, 400)),
        "lynx_hare": (load_lynx_hare(), np.linspace(1900, 1920, 200)),
    }
    models = {}
    for case, (data, times) in cases.items():
        for name, prior in PRIORS.items():
            model = BayesianSINDy(prior=prior, random_state=0, **(PAPER | settings))
            model.fit(data.X / data.X.std(axis=0), data.t, feature_names=["u", "v"])
            table = model.summary()[["estimate", "inclusion_probability"]]
            if name == "horseshoe":
                table["shrinkage_factor"] = model.shrinkage_factor().ravel()
            print(f"\n{case}, {name}\n{table.round(2)}")
            model.plot_forecast(times)[0].figure.savefig(f"paper_{case}_{name}.png", dpi=150)
            models[case, name] = model
    return models


if __name__ == "__main__":
    main()
