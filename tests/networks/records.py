"""Small networks whose Ξ is yet large enough to be screened."""

from functools import cache

import numpy as np

from skbsindy import BayesianSINDy
from tests.support import solve

N_STATES, TIMES = 11, np.linspace(0, 4, 25)
RATES = np.linspace(0.6, 1.8, N_STATES)
MATRIX = np.diag(RATES[:-1], -1) - np.diag(RATES)


def chain(n_runs=5, noise=0.02, seed=0):
    """Each state decays into the next."""
    rng = np.random.default_rng(seed)
    runs = [
        solve(lambda _, x: MATRIX @ x, x0, TIMES) for x0 in rng.uniform(0, 2, (n_runs, N_STATES))
    ]
    return [each + noise * rng.standard_normal(each.shape) for each in runs]


def chain_coefficients(n_terms):
    return np.pad(MATRIX, ((0, 0), (1, n_terms - N_STATES - 1)))


@cache
def fitted_chain():
    return BayesianSINDy(random_state=0).fit(chain(), TIMES)


def community(n_species, seed):
    """Each species limits itself and feels two others. Few runs leave some links unsure."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 8, 16)
    growth, effects = rng.uniform(0.5, 1.5, n_species), -np.eye(n_species)
    for species, row in enumerate(effects):
        others = rng.choice(np.delete(np.arange(n_species), species), 2, replace=False)
        row[others] = rng.uniform(0.2, 0.4, 2) * rng.choice([-1, 1], 2)
    starts = rng.uniform(0.1, 2, (5, n_species))
    runs = [solve(lambda _, x: x * (growth + effects @ x), x0, t) for x0 in starts]
    return [each * np.exp(0.05 * rng.standard_normal(each.shape)) for each in runs], t
