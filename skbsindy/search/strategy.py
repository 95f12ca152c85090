"""The course of the search.

Shooting from rough coefficients ends in the wrong basin, because small errors grow along the
trajectory. The filter with much process noise does not: it restarts from the data at every row.
So the search always begins with the filter, lets the noise shrink as the equations improve, and
only then turns to shooting.
"""

import numpy as np

from skbsindy._typing import Floats
from skbsindy.likelihoods import Density
from skbsindy.likelihoods.cost import nominal_gradient_seconds
from skbsindy.problem import Problem
from skbsindy.search.checks import curvature_loss
from skbsindy.search.landscape import Landscape
from skbsindy.search.modes import Mode
from skbsindy.search.resting import with_resting_starts
from skbsindy.search.starts import cut_at_gaps, safest_start

_MOST_REFITS = 40
_CARRIED_MODES = 3
_TIGHTENINGS = 6
# Shooting is given up when it trails the filter by this many nats.
_HOPELESS = 25.0
# Chaos shows as a posterior that is thin and bent. The dearer a gradient, the less of a loss per
# coefficient can be sampled; a Gaussian's is 0.5.
_BEARABLE_LOSS, _LOSS_SECONDS = (1.0, 30.0), 5e-4


def search(problem: Problem) -> Landscape:
    """Find the modes under the likelihood that the problem asks for, or that suits it best."""
    landscape = _search(problem)
    resting = with_resting_starts(landscape)
    return landscape if resting is landscape.density.problem else _search(resting)


def _search(problem: Problem) -> Landscape:
    filtered = _search_filter(problem)
    if problem.process_noise is False:
        exact = _checked(_search_shooting(filtered, -np.inf))
        exact.settle_tolerance()
        return exact
    if problem.process_noise is None:
        exact = _search_shooting(filtered, filtered.log_evidence - _HOPELESS)
        if exact.log_evidence > filtered.log_evidence and _can_be_sampled(exact):
            return exact
    filtered.settle_tolerance()
    return filtered


def _can_be_sampled(exact: Landscape) -> bool:
    if not exact.settle_tolerance():
        return False
    best = exact.modes[0]
    affordable = _LOSS_SECONDS / nominal_gradient_seconds(exact.density, best.position)
    return abs(curvature_loss(exact.density, best)) < np.clip(affordable, *_BEARABLE_LOSS)


def _search_filter(problem: Problem) -> Landscape:
    in_parts = cut_at_gaps(problem)
    landscape = Landscape(Density(in_parts, filtered=True))
    density, required = landscape.density, landscape.finder.required
    for support in np.ones_like(required), required:
        if mode := landscape.add(safest_start(density, support), support):
            landscape.explore_around(mode)
    landscape.improve(_MOST_REFITS)
    if in_parts is problem:
        return _checked(landscape)

    joined = Landscape(Density(problem, filtered=True, tolerance=density.likelihood.tolerance))
    for mode in landscape.modes[: 2 * _CARRIED_MODES]:
        joined.add(mode.position, mode.support)
    joined.add(safest_start(joined.density, required), required)
    joined.improve(_MOST_REFITS)
    return _checked(joined)


def _search_shooting(filtered: Landscape, to_beat: float) -> Landscape:
    problem, tolerance = filtered.density.problem, filtered.density.likelihood.tolerance
    exact = Landscape(Density(problem, filtered=False, tolerance=tolerance))
    for mode in filtered.leading_modes(_HOPELESS)[:_CARRIED_MODES]:
        _tighten(filtered, mode, exact, to_beat)
    if exact.log_evidence > to_beat or to_beat == -np.inf:
        # Where no equations fit, constant states may be the best that shooting can do.
        at_rest = _as_shooting(filtered.density, filtered.modes[0], exact.density)
        at_rest[exact.density.n_beta :][: problem.n_states] = np.log(problem.sizes.spread)
        exact.add(at_rest, exact.finder.required, to_beat)
        exact.improve(_MOST_REFITS)
    return exact


def _tighten(filtered: Landscape, mode: Mode, exact: Landscape, to_beat: float) -> None:
    """Follow a mode of the filter to one of shooting, by taking the process noise away in steps."""
    density, n_states = filtered.density, filtered.density.problem.n_states
    expected, height = mode.log_evidence, density(mode.position)
    for _ in range(_TIGHTENINGS):
        reached = exact.add(_as_shooting(density, mode, exact.density), mode.support, to_beat)
        loss = height - density(mode.position)
        if reached and reached.log_evidence > expected - loss - 2 * n_states:
            return
        start = mode.position.copy()
        start[-n_states:] -= 1.2
        tighter = filtered.finder.climb(start, mode.support, hold_process_noise=True)
        if tighter is None or expected - (height - density(tighter.position)) < to_beat:
            return
        mode = tighter


def _as_shooting(density: Density, mode: Mode, shooting: Density) -> Floats:
    """The position with the same β and σ, and the x0 that the filter infers from all rows."""
    likelihood, n_states = density.likelihood, density.problem.n_states
    density(mode.position)
    design = likelihood.design(np.empty(0, np.int64))
    x0 = likelihood.starts.copy()
    if design is not None:
        weighted = np.nan_to_num(likelihood.work.residuals / likelihood.work.variances)
        scores = np.einsum("rsc,rs->rc", design, weighted)
        first_rows = likelihood.work.schedule.first_row[:-1]
        x0 += likelihood.work.start_variances * np.add.reduceat(scores, first_rows)
    beta, sigma, _ = density.parts(mode.position)
    x0 = np.exp(x0) if density.problem.lognormal else x0
    return shooting.position(beta, sigma[:n_states], x0.ravel())


def _checked(landscape: Landscape) -> Landscape:
    if not landscape.modes:
        raise ValueError(
            "No equations could be solved across the records. The terms fixed by known= or the "
            "stabilizer blow up, leave the range where a term is defined, or are too stiff. "
            "Check those values, or allow process_noise."
        )
    return landscape
