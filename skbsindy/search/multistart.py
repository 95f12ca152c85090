"""The modes of a mechanism's parameters, from nothing but their priors.

Many points from all over the priors are screened by one solve each, and Fisher scoring climbs from
some. Local climbs from spread starts have proved the most reliable search for such models (Raue et
al., PLoS ONE 8:e74335, 2013). The best modes are then disturbed and climbed again: a parameter is
drawn anew, or two exchange their values, which finds the mirror images that rates often have.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, combinations, zip_longest

import numpy as np

from skbsindy._typing import Bools, Floats
from skbsindy.likelihoods import SHOOTING, Density
from skbsindy.model import PARAMETERS, X0, Problem
from skbsindy.search.landscape import Landscape
from skbsindy.search.margins import SLIGHT
from skbsindy.search.modes import Mode
from skbsindy.search.scan import prior_points

# For each coordinate that varies, and one more. The work that a caller allows may cut them down.
_CLIMBS, _SCREENED_PER_CLIMB, _FEWEST_CLIMBS = 12, 8, 6
_CLIMB_SECONDS = 0.045  # about what one takes, however cheap a solve is
_MOST_ROUNDS, _REDRAWS = 3, 4


def screened_starts(density: Density, support: Bools, count: int, batch: int = 0) -> Floats:
    """Positions on a support from all over the priors of β, the parameters and guessed starts."""
    problem, layout = density.problem, density.layout
    # A fixed seed keeps the search, and so the choice of model, independent of the user's.
    rng = np.random.default_rng(batch)
    beta = rng.standard_normal((count, layout.n_beta)) * support
    beta[:, layout.positive] = np.abs(beta[:, layout.positive])
    if problem.variables.parameters:
        beta[:, layout.named] = layout.coordinates(prior_points(problem, count, batch))
    first = density.rough_position(beta[0])
    starts = np.hstack([beta, np.tile(first[layout.n_beta :], (count, 1))])
    if problem.provisional and density.likelihood is SHOOTING:
        values = layout.values(starts)
        drawn = layout.blocks[X0].draw(count // 2, rng)
        values[X0][1::2, :, problem.provisional] = drawn[..., problem.provisional]
        starts = layout.position(beta, values)
    return starts


def has_open_mechanism(problem: Problem) -> bool:
    """Whether a named parameter acts even if every candidate term is absent."""
    coefficients = problem.coefficients
    required = coefficients.entered_by(np.arange(coefficients.n_free) >= coefficients.n_selectable)
    return bool(problem.parameters_in_use(required | (coefficients.fixed != 0)).any())


def multistart(
    landscape: Landscape, support: Bools, nominal_seconds: float, batch: int = 0
) -> list[Mode]:
    """Add the modes on a support that about so much work finds. Returns those from fresh starts."""
    budget, most_climbs = landscape.density.budget, _CLIMBS * (1 + int(support.sum()))
    screened = screened_starts(landscape.density, support, _SCREENED_PER_CLIMB * most_climbs, batch)
    if not len(starts := _ranked(landscape.density, screened)):
        return []

    def climb_from(positions: Sequence[Floats], fraction: float) -> list[Mode]:
        own, reached = budget.at_most(fraction * nominal_seconds), []
        for count, position in enumerate(positions):
            if (count and budget.is_spent) or (count >= _FEWEST_CLIMBS and own.is_spent):
                break
            reached.append(landscape.add(position, support))
        return list(filter(None, reached))

    n_climbs = min(most_climbs, int(nominal_seconds / _CLIMB_SECONDS))
    # The best points often lie on one plateau, where the equations do next to nothing.
    best, others = np.split(starts, [n_climbs // 2])
    spaced = others[:: max(1, len(others) // len(best))][: len(best)]
    fresh = climb_from(_in_turns(best, spaced), 0.5)
    has_parameters = PARAMETERS in landscape.density.layout.slices
    for _ in range(_MOST_ROUNDS if has_parameters and landscape.modes else 0):
        leader = landscape.modes[0]
        climb_from(_disturbed(landscape.density, leader.position)[: n_climbs // 2], 0.2)
        if landscape.modes[0].log_evidence < leader.log_evidence + SLIGHT:
            break
    return fresh


def _ranked(density: Density, positions: Floats) -> Floats:
    """The positions that have a solution, the best first, with σ of the size of their errors."""
    scored: list[tuple[float, Floats]] = []
    for position in positions.copy():
        if density.budget.is_spent:
            break
        if (evaluation := density.evaluate(position)).solved and density.likelihood is SHOOTING:
            squares = np.ma.masked_invalid(evaluation.residuals**2).mean(axis=0).filled(1.0)
            position[density.layout.noise_levels] += 0.5 * np.log(np.maximum(squares, 1e-4))
        if evaluation.solved and (height := density(position)) > -np.inf:
            scored.append((height - 0.5 * np.sum(position[: density.n_beta] ** 2), position))
    return np.array([position for _, position in sorted(scored, key=lambda pair: -pair[0])])


def _disturbed(density: Density, position: Floats) -> list[Floats]:
    """Positions with two parameters exchanged, in turn with others that have one drawn anew."""
    layout, parameters = density.layout, density.layout.parameters(position)
    transform, points = layout.parameter_transform, prior_points(density.problem, _REDRAWS)
    swaps = []
    for pair in map(list, combinations(range(len(parameters)), 2)):
        swaps.append(parameters.copy())
        swaps[-1][pair] = parameters[pair[::-1]]
    swaps = [each for each in swaps if np.all((transform.lower < each) & (each < transform.upper))]
    masks = np.eye(len(parameters), dtype=bool)
    redraws = [np.where(mask, point, parameters) for point in points for mask in masks]

    def placed(changed: list[Floats]) -> list[Floats]:
        positions = np.tile(position, (len(changed), 1))
        positions[:, layout.named] = layout.coordinates(np.reshape(changed, (-1, len(parameters))))
        return list(_ranked(density, positions))

    return _in_turns(placed(swaps), placed(redraws))


def _in_turns(first: Iterable[Floats], second: Iterable[Floats]) -> list[Floats]:
    return [each for each in chain(*zip_longest(first, second)) if each is not None]
