"""Simulated networks. Each gives the runs, their times, the settings, and Ξ by state and term."""

import numpy as np
from scipy.integrate import solve_ivp
from systems import polynomial_powers, polynomial_solution, with_noise


def _cell(powers, n_states, factors):
    return powers.index(np.bincount(np.array(factors, int), minlength=n_states).tolist())


def _solved(slope, x0, t):
    return solve_ivp(lambda _, x: slope(x), t[[0, -1]], x0, "DOP853", t, rtol=1e-10, atol=1e-12).y.T


def chain(n_states, seed):
    """Each state decays into the next: six runs of 30 rows, with noise of 0.02."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 4, 30)
    rates = rng.uniform(0.5, 2, n_states)
    matrix = np.diag(rates[:-1], -1) - np.diag(rates)
    runs = [_solved(matrix.dot, x0, t) for x0 in rng.uniform(0, 2, (6, n_states))]
    coef = np.zeros((n_states, len(polynomial_powers(n_states, 2))))
    coef[:, 1 : 1 + n_states] = matrix
    return [each + 0.02 * rng.standard_normal(each.shape) for each in runs], t, coef


def community(n_species, seed):
    """Each species limits itself and feels two others: runs of 20 rows, with noise of 5%."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 8, 20)
    growth, interactions = (
        rng.uniform(0.5, 1.5, n_species),
        -np.diag(rng.uniform(0.8, 1.2, n_species)),
    )
    for species, row in enumerate(interactions):
        others = rng.choice(np.delete(np.arange(n_species), species), 2, replace=False)
        row[others] = rng.uniform(0.15, 0.4, 2) * rng.choice([-1, 1], 2, p=[0.6, 0.4])
    starts = rng.uniform(0.1, 2, (max(10, n_species // 2), n_species))
    runs = [_solved(lambda x: x * (growth + interactions @ x), x0, t) for x0 in starts]
    noisy = [each * np.exp(0.05 * rng.standard_normal(each.shape)) for each in runs]
    return noisy, t, np.column_stack([growth, interactions])


def lorenz_96(n_states, seed):
    """One chaotic run of 1,000 rows, with noise of 2%."""
    powers = polynomial_powers(n_states, 2).tolist()
    coef = np.zeros((n_states, len(powers)))
    for state in range(n_states):
        for offsets, value in ((), 8), ((0,), -1), ((1, -1), 1), ((-2, -1), -1):
            coef[state, _cell(powers, n_states, (state + np.array(offsets)) % n_states)] = value
    settled = polynomial_solution(coef, 2, 8 + np.eye(n_states)[0], [0, 10])[-1]
    t = 0.02 * np.arange(1000)
    return [with_noise(polynomial_solution(coef, 2, settled, t), 0.02, seed)], t, coef
