"""Small mechanisms with simulated records. They are few, since each has to be compiled."""

from functools import cache

import numpy as np
import pandas as pd

from skbsindy import BayesianSINDy, ReactionLibrary, SymbolicLibrary
from tests.support import solve

QUIET = {"random_state": 0, "verbose": False}
DOSES = {"ann": 4.0, "bob": 6.0}
ABSORPTION, ELIMINATION, VOLUME = 1.5, 0.2, 0.5
HOURS = np.array([0, 0.25, 0.5, 1, 2, 3, 5, 7, 9, 12])


def concentration(t, dose, ka=ABSORPTION, ke=ELIMINATION, volume=VOLUME):
    return dose * ka / (volume * (ka - ke)) * (np.exp(-ke * t) - np.exp(-ka * t))


def dosing_record():
    table = pd.concat(
        pd.DataFrame({"subject": name, "dose": dose, "hour": HOURS}) for name, dose in DOSES.items()
    ).reset_index(drop=True)
    noise = 0.2 * np.random.default_rng(0).standard_normal(len(table))
    X = pd.DataFrame({"conc": concentration(table.hour, table.dose) + noise})
    return {"X": X, "t": table.hour, "u": table[["dose"]], "trajectory": table.subject}


def dosing(**settings):
    """Absorption and elimination, whose rates can be exchanged."""
    stated = {
        "known": {"gut": "-ka*gut", "body": "ka*gut - ke*body"},
        "parameters": {"ka": (0.01, 10), "ke": (0.01, 10), "V": (0.001, 10)},
        "hidden": ["gut", "body"],
        "observables": {"conc": "body/V"},
        "x0_prior": {"gut": "dose", "body": 0},
        "noise": "normal",
        "process_noise": False,
    }
    return BayesianSINDy(**(stated | QUIET | settings))


@cache
def fitted_dosing():
    return dosing().fit(**dosing_record())


def enzyme_record(rate=lambda s: s / (0.7 + s), noise=0.02):
    t = np.linspace(0, 10, 30)
    path = solve(lambda _, s: -rate(s), [5.0], t)
    return pd.DataFrame(path + noise * np.random.default_rng(0).standard_normal((30, 1)), t, ["s"])


def enzyme(**settings):
    library = SymbolicLibrary(["1", "s", "s^2", "s/(K + s)"])
    return BayesianSINDy(library, **({"parameters": {"K": (0.01, 100)}} | QUIET | settings))


@cache
def fitted_enzyme():
    return enzyme().fit(enzyme_record())


def chain_records():
    """A -> B at the rate 1, and 2 B -> C at the rate 0.5."""
    t, rng = np.linspace(0, 5, 30), np.random.default_rng(0)
    paths = [
        solve(lambda _, x: [-x[0], x[0] - x[1] ** 2, 0.5 * x[1] ** 2], x0, t)
        for x0 in ([2, 0.2, 0.3], [0.7, 1.8, 0.1], [1.2, 0.9, 1.0])
    ]
    return [pd.DataFrame(x + 0.02 * rng.standard_normal(x.shape), t, list("ABC")) for x in paths]


def chain(library=None, **settings):
    return BayesianSINDy(library or ReactionLibrary(), **(QUIET | settings))
