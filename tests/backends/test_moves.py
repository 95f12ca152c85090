"""Each move of the native sampler leaves a curved, non-Gaussian distribution invariant.

Many independent chains start from exact draws, so any function of the state must have a mean
change of 0, however slowly the move mixes. All moves run through the one compiled loop.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from skbsindy import Normal
from skbsindy.backends.native.alternatives import Listing
from skbsindy.backends.native.hamiltonian import Tuning
from skbsindy.backends.native.hops import hop_proposals
from skbsindy.backends.native.state import LogDensity, metric_of, new_chain
from skbsindy.backends.native.sweeps import Sweep, empty_trace, new_buffers, run_sweeps
from skbsindy.numerics.compilation import Vector, kernel
from skbsindy.search import Mode
from tests.backends import banana
from tests.backends.banana import N_BETA, N_POSITION, N_SELECTABLE
from tests.support import N_STANDARD_ERRORS, assert_mean_is, monte_carlo_error

N_CHAINS, N_SWEEPS = 20_000, 6
TUNING = Tuning(log_step=np.log(0.7), log_duration=np.log(3.0))


POSITIVE = (0, 1, 4)


@cache
def starts(positive=()):
    """Given the variances, those that keep some signs are exact draws under the signs."""
    draws = banana.exact_draws(N_CHAINS, np.random.default_rng(0))
    kept = np.flatnonzero(np.all(draws.positions[:, list(positive)] >= 0, axis=1))
    kept = kept[: len(kept) // 4 * 4]
    return SimpleNamespace(**{name: values[kept] for name, values in vars(draws).items()})


def hops():
    """Gaussians fitted to other draws on the commonest supports, with arbitrary weights."""
    positions = banana.exact_draws(5000, np.random.default_rng(1)).positions
    supports, counts = np.unique(positions[:, :N_BETA] != 0, axis=0, return_counts=True)
    modes = []
    for rank, support in enumerate(supports[np.argsort(-counts)[:6]]):
        own = positions[np.all((positions[:, :N_BETA] != 0) == support, axis=1)]
        covariance = np.atleast_2d(np.cov(own[:, :N_BETA][:, support].T))
        factor = np.linalg.cholesky(np.linalg.inv(covariance))
        shear = np.random.default_rng(rank).normal(0, 0.3, (N_POSITION - N_BETA, len(factor)))
        curvature = SimpleNamespace(shear=shear)
        modes.append(Mode(support, own.mean(axis=0), -rank, curvature, factor))
    return hop_proposals(modes, N_BETA, N_POSITION)


def listing():
    """Most of the supports of three coefficients, with arbitrary weights."""
    supports = np.array(list(product([False, True], repeat=3)))[1:]
    return Listing(np.array([0, 1, 3]), supports, np.arange(1, 8) / 28)


def run(
    sweep,
    *,
    flips=False,
    swaps=False,
    refresh=False,
    directions=(2, 2),
    positive=(),
    n_chains=None,
    listings=(),
):
    """The chains' states after some sweeps. The normal prior's kernels change no variance."""
    mixture = banana.PRIOR.start(np.ones(N_SELECTABLE, bool), banana.COMPLEXITIES)
    idle = Normal().start(np.ones(N_SELECTABLE, bool), banana.COMPLEXITIES)
    mixture = mixture._replace(
        propose=(mixture if flips else idle).propose, refresh=(mixture if refresh else idle).refresh
    )
    metrics = tuple(
        metric_of(banana.geometry(count), N_SELECTABLE, None, listings) for count in directions
    )
    if not swaps:
        with_itself = np.triu(np.ones((N_SELECTABLE, N_SELECTABLE)))
        metrics = tuple(replace(metric, partners=with_itself) for metric in metrics)
    density = LogDensity(banana.log_density.address, context=0)
    chain = new_chain(density, mixture, np.zeros(N_POSITION), N_BETA, positive)
    trace, start = empty_trace(chain, N_SWEEPS), starts(positive)
    arguments = chain, sweep, metrics, np.tile(TUNING, (2, 1)), hops(), new_buffers(metrics[0])
    arguments += trace, False, np.random.default_rng(2), np.zeros(2, np.int64)
    run_sweeps(*arguments)  # once with the types checked

    ends = []
    for index in range(n_chains or len(start.positions)):
        chain.position[:], chain.variances[:] = start.positions[index], start.variances[index]
        mixture.log_odds[:] = start.log_odds[index]
        mixture.hyperparameters[1] = start.weak_share[index]
        run_sweeps.unchecked(*arguments)
        state = chain.position, chain.variances, mixture.log_odds, mixture.hyperparameters[1]
        ends.append([*map(np.copy, state), trace.n_steps.mean()])
    names = *vars(start), "n_steps"
    return SimpleNamespace(**dict(zip(names, map(np.array, zip(*ends, strict=True)), strict=True)))


def summaries(state):
    positions, variances = state.positions, state.variances[:, :N_SELECTABLE]
    values = np.column_stack([positions, banana.residuals(positions)])
    prior = state.log_odds[:, :2], state.weak_share
    return np.column_stack([values, np.abs(values), variances > 0, variances == 1, *prior])


def assert_invariant(end, positive=()):
    np.testing.assert_array_equal(end.positions[:, :N_BETA] != 0, end.variances > 0)
    for changes in (summaries(end) - summaries(starts(positive))).T:
        assert_mean_is(changes.reshape(4, -1), 0.0)


def share_changed(before, after):
    return np.mean(np.any(before != after, axis=1))


def share_with_a_new_support(end):
    return share_changed(starts().variances > 0, end.variances > 0)


def test_the_straightening_is_far_from_the_identity_and_lengthens_the_steps():
    positions = starts().positions
    quadratics = banana.functions(positions) - positions @ banana.NORMALS.T
    assert np.all(quadratics.std(axis=0) > 1.5 * np.array([banana.WIDTH, banana.FUNNEL_WIDTH]))
    straightened, plain = (
        run(Sweep(1, 0.0, 0), directions=(count, count), n_chains=2000) for count in (2, 0)
    )
    savings = np.log(plain.n_steps / straightened.n_steps).reshape(4, -1)
    assert savings.mean() > N_STANDARD_ERRORS * monte_carlo_error(savings)


@pytest.mark.parametrize("n_directions", [2, 0])
def test_the_hamiltonian_move_with_its_local_step(n_directions):
    end = run(Sweep(1, 0.0, 0), directions=(n_directions, n_directions))
    assert share_changed(starts().positions, end.positions) > 0.9
    # The step follows the funnel: where that is narrow, the same duration takes more steps.
    narrow = starts().positions[:, -1] < -0.5
    assert np.median(end.n_steps[narrow]) > 1.2 * np.median(end.n_steps[~narrow])
    assert_invariant(end)


def test_the_single_sheared_jump():
    end = run(Sweep(0, 1.0, 0), flips=True)
    assert share_with_a_new_support(end) > 0.1
    assert_invariant(end)


def test_the_swap():
    end = run(Sweep(0, 1.0, 0), swaps=True)
    assert share_with_a_new_support(end) > 0.1
    np.testing.assert_array_equal(np.sort(end.variances), np.sort(starts().variances))
    assert_invariant(end)


@pytest.mark.parametrize("n_directions", [2, 0])
def test_the_jump_between_listed_supports(n_directions):
    """With so many listings, it outweighs the single jumps."""
    directions = n_directions, n_directions
    end = run(Sweep(0, 1.0, 0), flips=True, directions=directions, listings=[listing()] * 12)
    assert share_with_a_new_support(end) > 0.1
    assert_invariant(end)


def test_the_hop():
    end = run(Sweep(0, 0.0, 2), flips=True)
    assert share_with_a_new_support(end) > 0.1
    assert_invariant(end)


def test_the_redraw_of_a_parameter():
    end = run(Sweep(0, 0.0, 0, n_redraws=1))
    changed = end.positions != starts().positions
    assert np.flatnonzero(changed.any(axis=0)).tolist() == [N_BETA - 1]
    assert changed[:, N_BETA - 1].mean() > 0.1
    assert_invariant(end)


@kernel
def weak_evidence(context: int, position: Vector, gradient: Vector) -> float:
    return -0.5 * (position[N_BETA - 1] - 1) ** 2


@pytest.mark.parametrize("precision", [1.0, 1e4], ids=["every sweep", "some sweeps"])
def test_the_redraw_of_a_parameter_that_is_nearly_as_wide_as_its_prior(precision):
    """The posterior is N(1/2, 1/2). Unlike the curved one, it shows a wrong proposal."""
    mixture = Normal().start(np.ones(N_SELECTABLE, bool), banana.COMPLEXITIES)
    chain = new_chain(LogDensity(weak_evidence.address, 0), mixture, np.zeros(N_POSITION), N_BETA)
    metric = metric_of(banana.geometry(0), N_SELECTABLE)
    metric = replace(metric, precision=precision * np.eye(N_BETA))
    trace, sweep = empty_trace(chain, 200_000), Sweep(0, 0.0, 0, n_redraws=1)
    settings = sweep, (metric, metric), np.tile(TUNING, (2, 1)), hops(), new_buffers(metric)
    run_sweeps(chain, *settings, trace, False, np.random.default_rng(0), np.zeros(2, np.int64))
    draws = trace.positions[:, N_BETA - 1].reshape(4, -1)
    assert_mean_is(draws, 0.5)
    assert_mean_is((draws - 0.5) ** 2, 0.5)


def test_the_hamiltonian_move_with_bounces():
    end, start = run(Sweep(1, 0.0, 0), directions=(0, 0), positive=POSITIVE), starts(POSITIVE)
    assert share_changed(start.positions, end.positions) > 0.9
    assert np.all(end.positions[:, POSITIVE] >= 0)
    assert_invariant(end, POSITIVE)
    # A wrong bounce shows most in how many draws lie next to a bound.
    before, after = (
        np.exp(-10 * each.positions[:, POSITIVE] / np.sqrt(each.variances[:, POSITIVE] + 1e-12))
        for each in (start, end)
    )
    assert_mean_is((after - before).sum(axis=1).reshape(4, -1), 0.0)


def test_the_whole_sweep():
    end = run(Sweep(1, 1.0, 2), flips=True, swaps=True, refresh=True, directions=(2, 0))
    assert share_with_a_new_support(end) > 0.5
    assert np.all(end.weak_share != starts().weak_share)
    assert_invariant(end)
