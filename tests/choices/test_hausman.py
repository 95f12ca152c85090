"""A rough mechanism is told from one that has process noise."""

import re

import numpy as np
import pandas as pd
import pytest

from skbsindy import BayesianSINDy
from skbsindy.exceptions import MisfitWarning

DOUBT = "depend on the process noise"


def fit_dead_time(seed, **settings):
    """A step through lags of 140 and 20, taken for one lag and a delay."""
    t = np.arange(600.0)
    response = 30 * (1 - (140 * np.exp(-t / 140) - 20 * np.exp(-t / 20)) / 120)
    values = response + 0.02 * np.random.default_rng(seed).standard_normal(len(t))
    model = BayesianSINDy(
        known={"x": "(K*delay(dose, d) - x)/T"},
        parameters={"K": (3, 300), "d": (1, 100), "T": (10, 1000)},
        x0_prior=0,
        noise="normal",
        random_state=0,
        **settings,
    )
    step = {"time": 0, "amount": 600, "duration": 600}
    with pytest.warns(MisfitWarning) as caught:
        model.fit(pd.DataFrame({"x": values}, t), doses=step)
    return model, [str(each.message) for each in caught if DOUBT in str(each.message)]


@pytest.mark.parametrize("seed", range(2))
def test_a_rough_model_warns_and_quotes_both_estimates(seed, capsys):
    model, [message] = fit_dead_time(seed)
    quoted = re.search(r"'T' is (\S+) with it and (\S+) without", message).groups()
    exact, doubts = fit_dead_time(seed, process_noise=False)
    assert not doubts
    for value, fitted in zip(quoted, (model, exact), strict=True):
        draws = fitted.parameter_samples_["T"]
        assert draws.min() < float(value) < draws.max()
    model.print()
    assert DOUBT in capsys.readouterr().out


@pytest.mark.filterwarnings("error::skbsindy.exceptions.MisfitWarning")
@pytest.mark.parametrize("seed", range(5))
def test_true_process_noise_does_not_warn(seed):
    rng, t, values = np.random.default_rng(seed), np.linspace(0, 12, 100), [0.0]
    for kick in 0.015 * rng.standard_normal(len(t) - 1):
        values.append(2 + np.exp(-t[1] / 3) * (values[-1] - 2) + kick)
    ranges = {"K": (0.1, 10), "T": (0.3, 30)}
    model = BayesianSINDy(known={"x": "(K - x)/T"}, parameters=ranges, random_state=0)
    model.fit(pd.DataFrame({"x": values + 0.002 * rng.standard_normal(len(t))}, t))
    assert model.decisions_.loc["likelihood", "chosen"] == "filter"
