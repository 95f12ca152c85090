"""The course of the search under each likelihood.

Shooting from rough coefficients ends in the wrong basin, because small errors grow along the
trajectory. The filter with much process noise does not: it restarts from the data at every row.
So a search mostly begins with the filter, lets the noise shrink as the equations improve, and only
then turns to shooting. Named parameters add a survey's modes to the starts, and others from all
over their priors.

`earlier` is the result for the same records under other choices, whose best modes are further
places to start from. Any landscape here may be without modes.
"""

import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import FILTER, SHOOTING, Density
from skbsindy.model import PROCESS_NOISE, SIGMA, X0, Problem
from skbsindy.search.landscape import Landscape
from skbsindy.search.margins import CLOSE, HOPELESS
from skbsindy.search.modes import Mode
from skbsindy.search.multistart import has_open_mechanism, multistart
from skbsindy.search.starts import cut_at_gaps, excerpt_of, safest_start, sparse_shooting_starts

_MOST_REFITS = 40
_CARRIED_MODES = 3
_MULTISTART_SECONDS = 4.5
# A first climb, as on the whole library, only gives a place to explore from.
_FIRST_CLIMB_FRACTION = 0.4
# A mode of shooting enters the filter with this fraction of its rough process noise.
_SLIGHT_NOISE = 0.03
# Each step takes q down by this much in its logarithm: a thousandfold in all.
_TIGHTENINGS, _TIGHTENING = 6, 1.2


def search_filter(problem: Problem, budget: Budget, earlier: Landscape | None) -> Landscape:
    """The filter's modes. A long record is searched on its first rows."""
    excerpt = excerpt_of(problem)
    if excerpt is problem:
        return _search_in_parts(problem, budget, earlier)
    rough = _search_in_parts(excerpt, budget, earlier)
    whole = Landscape(Density(problem, FILTER, rough.density.solver, budget))
    for mode in rough.leading_modes(CLOSE)[:_CARRIED_MODES]:
        whole.add(mode.position, mode.support, whole.log_evidence - HOPELESS)
    # On a long record the quadratic model is good, so a poorer support needs no refit.
    whole.improve(_MOST_REFITS, CLOSE)
    return whole if whole.modes else _search_in_parts(problem, budget, earlier)


def search_shooting(problem: Problem, budget: Budget, earlier: Landscape | None) -> Landscape:
    """Shooting's modes, from a survey's and from regressions on derivatives."""
    exact = Landscape(Density(problem, SHOOTING, budget=budget))
    _carry_over(earlier, exact)
    is_started = problem.is_warm and (exact.modes or problem.coefficients.is_network)
    if _is_first(problem, earlier) and problem.coefficients.n_selectable and not is_started:
        for start, support in sparse_shooting_starts(exact.density):
            exact.add(start, support, exact.log_evidence - HOPELESS)
    exact.improve(_MOST_REFITS)
    return exact


def search_shooting_after(
    filtered: Landscape, budget: Budget, earlier: Landscape | None, to_beat: float, *, patient: bool
) -> Landscape:
    """Shooting's modes, from the filter's. Those that cannot reach `to_beat` are given up.

    Where one jump from the filter to shooting fails, a `patient` search goes in small steps.
    """
    problem = filtered.density.problem
    exact = Landscape(Density(problem, SHOOTING, filtered.density.solver, budget))
    for mode in filtered.leading_modes(HOPELESS)[:_CARRIED_MODES]:
        if patient:
            _tighten(filtered, mode, exact, to_beat)
        elif not exact.is_out_of_work:
            exact.add(as_shooting(filtered.density, mode), mode.support, to_beat)
    _carry_over(earlier, exact, to_beat)
    if exact.log_evidence > to_beat or to_beat == -np.inf:
        # Where no equations fit, constant states may be the best that shooting can do.
        at_rest = as_shooting(filtered.density, filtered.modes[0], problem.largest_sigma)
        exact.add(at_rest, exact.finder.required, to_beat)
        exact.improve(_MOST_REFITS)
    return exact


def _is_first(problem: Problem, earlier: Landscape | None) -> bool:
    """Whether this solver has yet to try the starts that do not depend on the noise."""
    return earlier is None or earlier.density.solver.name != problem.solver.name


def _search_in_parts(problem: Problem, budget: Budget, earlier: Landscape | None) -> Landscape:
    in_parts = cut_at_gaps(problem)
    landscape = Landscape(Density(in_parts, FILTER, budget=budget))
    required = landscape.finder.required
    if problem.is_warm:
        _carry_over(earlier, landscape)
    for support in () if landscape.modes else (np.ones_like(required), required):
        own = budget.part(_FIRST_CLIMB_FRACTION)
        if mode := landscape.add(_first_start(landscape, support), support, budget=own):
            landscape.explore_around(mode)
    if _is_first(problem, earlier) and has_open_mechanism(problem):
        multistart(landscape, required, _MULTISTART_SECONDS)
    if not problem.is_warm:
        _carry_over(earlier, landscape)
    landscape.improve(_MOST_REFITS)
    if landscape.scan:
        for mode in landscape.modes[:_CARRIED_MODES]:
            landscape.rescan(mode)
        landscape.improve(_MOST_REFITS)
    if in_parts is problem:
        return landscape

    joined = Landscape(Density(problem, FILTER, landscape.density.solver, budget))
    for mode in landscape.modes[: 2 * _CARRIED_MODES]:
        joined.add(mode.position, mode.support)
    joined.add(safest_start(joined.density, required), required)
    joined.improve(_MOST_REFITS)
    return joined


def _first_start(landscape: Landscape, support: Bools) -> Floats:
    density, problem = landscape.density, landscape.density.problem
    starts = [safest_start(density, support)]
    if scan := landscape.scan:
        present, groups = problem.coefficients.entered_by(support), [*range(len(scan.groups))]
        # The other groups' terms are of no use before their own turn, so there is a second one.
        scanned = scan.best(present, problem.rough_parameters, 2 * groups)
        starts.append(safest_start(density, support, parameters=scanned))
    return max(starts, key=density)


def _tighten(filtered: Landscape, mode: Mode, exact: Landscape, to_beat: float) -> None:
    """Follow a mode of the filter to one of shooting, by taking the process noise away in steps."""
    density, budget = filtered.density, exact.density.budget
    expected, height = mode.log_evidence, density(mode.position)
    for _ in range(_TIGHTENINGS):
        if exact.is_out_of_work:
            return
        reached = exact.add(as_shooting(density, mode), mode.support, to_beat)
        loss = height - density(mode.position)
        if reached and reached.log_evidence > expected - loss - 2 * density.problem.n_states:
            return
        start = mode.position.copy()
        start[density.layout.slices[PROCESS_NOISE]] -= _TIGHTENING
        tighter = filtered.finder.climb(start, mode.support, hold_process_noise=True, budget=budget)
        if tighter is None or expected - (height - density(tighter.position)) < to_beat:
            return
        mode = tighter


def as_shooting(density: Density, mode: Mode, sigma: Floats | None = None) -> Floats:
    """Shooting's position with the same β and σ, and the x0 that the filter infers."""
    values = density.layout.values(mode.position)
    values[X0] = density.evaluator.smoothed_starts(density.parameters(mode.position))
    if sigma is not None:
        values[SIGMA] = sigma
    return SHOOTING.layout(density.problem).position(mode.position[: density.n_beta], values)


def _carry_over(earlier: Landscape | None, landscape: Landscape, to_beat: float = -np.inf) -> None:
    """Climb from the best modes under other choices, and from those of a survey."""
    problem, likelihood = landscape.density.problem, landscape.density.likelihood
    has_same_terms = earlier and earlier.density.problem.terms == problem.terms
    if earlier and has_same_terms and earlier.density.likelihood is likelihood:
        for mode in earlier.leading_modes(HOPELESS)[:_CARRIED_MODES]:
            landscape.carry_over(earlier.density, mode, to_beat)
    slight = _SLIGHT_NOISE * FILTER.rough_values(problem)[PROCESS_NOISE]
    for guess in problem.guesses[: _CARRIED_MODES if likelihood is FILTER else None]:
        landscape.add_guess({PROCESS_NOISE: slight, **guess}, to_beat)
