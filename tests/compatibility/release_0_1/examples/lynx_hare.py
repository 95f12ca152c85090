"""From 21 years of pelt counts to equations, a probability for each term, and a forecast."""

import numpy as np

from skbsindy import BayesianSINDy
from skbsindy.datasets import load_lynx_hare


def main(**settings):
    data = load_lynx_hare()
    model = BayesianSINDy(random_state=0, **settings)
    model.fit(data.X, data.t, feature_names=data.feature_names)
    model.print()

    axes = model.plot_forecast(np.linspace(1900, 1925, 251))
    axes[-1].set_xlabel("year")
    axes[0].figure.savefig("lynx_hare.png", dpi=150)
    return model


if __name__ == "__main__":
    main()
