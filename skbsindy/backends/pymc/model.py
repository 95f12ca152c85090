"""A landscape as a PyMC model, with the starts and the metric that its modes suggest."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from scipy.linalg import block_diag

from skbsindy._typing import Bools, Floats
from skbsindy.backends.pymc.coefficients import INCLUDED, CoefficientPrior
from skbsindy.backends.pymc.nuisance import nuisance_variable
from skbsindy.backends.pymc.ops import (
    FilterLikelihood,
    Solution,
    observables_of,
    resolved_starts,
    sizes_of,
)
from skbsindy.backends.pymc.solvers import CompiledFilter, ODESolver
from skbsindy.backends.starts import dispersed_start, within_signs
from skbsindy.likelihoods import Curvature
from skbsindy.likelihoods.geometry import geometries_at
from skbsindy.model import COEF, CONTRIBUTIONS, PARAMETERS, PROCESS_NOISE, SIGMA, X0, Problem
from skbsindy.model.observations.special import SERIES_LIMIT
from skbsindy.search import Landscape, Mode


def _log1p_ratio(x: Any) -> Any:
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    safe = pt.where(x < SERIES_LIMIT, 1.0, x)  # a NaN in the other branch would reach the gradient
    return pt.where(x < SERIES_LIMIT, series, pt.log1p(safe) / safe)


_PYTENSOR = SimpleNamespace(
    log=pt.log,
    exp=pt.exp,
    sqrt=pt.sqrt,
    asinh=pt.arcsinh,
    clip=pt.clip,
    where=pt.where,
    log1p=pt.log1p,
    log1p_ratio=_log1p_ratio,
    expit=pt.expit,
    softplus=pt.softplus,
    log_ndtr=lambda x: pm.logcdf(pm.Normal.dist(), x),
    gammaln=pt.gammaln,
)
# The variable behind x0, where some starts are formulas.
_FREE_X0 = "free_x0"


def _declare_observed(problem: Problem, outputs: Any, sigma: Any) -> Any:
    """Add `y`: the values that are not NaN, row by row, given the (row, output) values."""
    y, observations = problem.records.y, problem.observations
    rows, columns = np.nonzero(~np.isnan(y))
    errors = problem.records.errors[rows, columns]
    parts = [(observations[each], np.flatnonzero(columns == each)) for each in np.unique(columns)]

    def logp(value: Any, fitted: Any, noise: Any) -> Any:
        log_density = pt.zeros(len(rows))
        for observation, own in parts:
            cell = observation.constants(value[own], errors[own], _PYTENSOR)
            mean = observation.link.forward(fitted[own], _PYTENSOR)
            update = observation.update(cell, mean, 0.0, noise[own], _PYTENSOR)
            log_density = log_density[own].set(update.log_density)
        # An observable may be undefined, or outside the domain of its link.
        return pt.where(pt.isinf(fitted) | pt.isnan(log_density), -np.inf, log_density)

    def random(fitted: Floats, noise: Floats, rng: np.random.Generator, size: Any) -> Floats:
        values = np.empty(len(rows))
        for observation, own in parts:
            values[own] = observation.draw(fitted[own], noise[own], rng)
        return values

    return pm.CustomDist(
        "y",
        outputs.ravel()[rows * len(problem.output_names) + problem.column_outputs[columns]],
        sigma[columns],
        logp=logp,
        random=random,
        observed=y[rows, columns],
        dims="measurement",
    )


class ModelBuilder:
    """The posterior of a landscape, stated as a PyMC `model` that starts at the best mode."""

    def __init__(self, landscape: Landscape, solver_type: type[ODESolver]) -> None:
        density, best = landscape.density, landscape.modes[0]
        problem, solver = density.problem, density.solver
        self._density, self._best = density, best
        peak = within_signs(density, best)
        self._prior = CoefficientPrior.near(density, peak, best.support, self._curvature(best))
        # In the order of a position, each under the name of its free variable.
        self._blocks = {name: problem.blocks[name] for name in density.layout.slices}
        if X0 in self._blocks and problem.start_formulas:
            self._blocks[X0] = replace(self._blocks[X0], name=_FREE_X0)

        with pm.Model(coords=_coords(problem), model=None) as self.model:
            beta = self._prior.declare()
            blocks = {name: nuisance_variable(each) for name, each in self._blocks.items()}
            named = blocks.get(PARAMETERS, pt.zeros(0))
            coef = _declare_coef(problem, beta, named)
            parameters = pt.concatenate([coef.ravel()[problem.dynamics.cells], named])
            if density.likelihood.has_process_noise:
                whole = pt.concatenate([parameters, blocks[PROCESS_NOISE], blocks[SIGMA]])
                pm.Potential("filter", FilterLikelihood(CompiledFilter(problem, solver))(whole))
            else:
                x0 = _declare_starts(problem, blocks[X0], named)
                states = Solution(solver_type(problem, solver))(parameters, x0)
                _declare_observed(problem, _declare_outputs(problem, states, named), blocks[SIGMA])
        for name, value in self.start(peak, best.support).items():
            self.model.set_initval(self.model[name], value)

    @property
    def recorded(self) -> list[str]:
        """The variables whose draws make up a posterior."""
        own = self._density.problem.prior.hyperparameter_names
        names = COEF, CONTRIBUTIONS, *self._blocks, INCLUDED, *own
        return [name for name in names if name in self.model.named_vars]

    def start(self, position: Floats, support: Bools) -> dict[str, Any]:
        """The free variables' values at a position."""
        values = self._density.layout.values(position)
        blocks = {block.name: values[name] for name, block in self._blocks.items()}
        return self._prior.start(position, support).values | blocks

    def dispersed_start(self, mode: Mode, rng: np.random.Generator) -> dict[str, Any]:
        """The free variables' values at a random position around a mode."""
        return self.start(dispersed_start(self._density, mode, rng), mode.support)

    def flattened(self, start: dict[str, Any]) -> Floats:
        """The continuous value variables at a start, in one vector."""
        point = make_initial_point_fn(model=self.model, overrides=start)(0)
        values = [point[each.name] for each in self.model.continuous_value_vars]
        return np.concatenate(values, axis=None)

    def gaussian(self, mode: Mode | None = None) -> tuple[Floats, Floats]:
        """The mean and covariance of the `flattened` variables at a mode, by default the best."""
        layout, mode = self._density.layout, mode or self._best
        peak = within_signs(self._density, mode)
        start = self._prior.start(peak, mode.support)
        mean = self.flattened(self.start(peak, mode.support))
        # PyMC's free coordinate below a lone upper bound runs the other way from the density's.
        named, others = (
            np.where(np.isinf(each.lower) & np.isfinite(each.upper), -1, 1)
            for each in (layout.parameter_transform, layout.transform)
        )
        slopes = np.concatenate([start.slopes, named / layout.widths, others])
        information = np.outer(slopes, slopes) * self._curvature(mode).dense()
        information += np.diag(np.concatenate([start.precisions, layout.widths**-2, 0 * others]))
        covariance = np.linalg.inv(information)
        # The prior's own variables come first, and are logarithms that vary by about 1.
        return mean, block_diag(np.eye(len(mean) - len(slopes)), (covariance + covariance.T) / 2)

    def _curvature(self, mode: Mode) -> Curvature:
        return geometries_at(self._density, mode.position[None], 1)[1].curvature


def _coords(problem: Problem) -> dict[str, Any]:
    records, labels = problem.records, _beta_labels(problem)
    coords = {
        "state": problem.state_names,
        "term": problem.term_names,
        "inferred": labels,
        "selectable": labels[: problem.coefficients.n_selectable],
        "trajectory": records.part_labels,
        "row": range(len(records.y)),
        "measurement": range(np.count_nonzero(~np.isnan(records.y))),
        problem.outputs.axis: records.column_names,
    }
    optional = {
        "parameter": problem.variables.parameters,
        "observable": problem.output_names[problem.n_states :],
    }
    return coords | {axis: names for axis, names in optional.items() if names}


def _beta_labels(problem: Problem) -> list[str]:
    """For each element of β, its reaction, or else its term and the equations that it enters."""
    coefficients = problem.coefficients
    labels = [rate.reaction for rate in coefficients.reactions]
    for index in range(len(labels), coefficients.n_free):
        states = coefficients.cells[coefficients.sources == index] // len(problem.terms.names)
        equations = ", ".join(f"({problem.state_names[state]})'" for state in states)
        labels.append(f"{problem.terms.names[coefficients.own_terms[index]]} in {equations}")
    return labels


def _declare_coef(problem: Problem, beta: Any, parameters: Any) -> Any:
    """Add `coef`, which has the listed terms, and any `shares`. Return the whole of Ξ."""
    coefficients = problem.coefficients
    if coefficients.term_sizes:
        beta = beta / sizes_of(coefficients.term_sizes, parameters)[coefficients.own_terms]
    if coefficients.is_tied:
        contributions = beta * coefficients.weights[coefficients.leading_entries]
        pm.Deterministic(CONTRIBUTIONS, contributions, dims="inferred")
    listed, unlisted = np.split(coefficients.fixed, [problem.n_listed_terms], axis=1)
    cells = np.unravel_index(coefficients.cells, coefficients.fixed.shape)
    entered = pt.as_tensor(listed.ravel())[np.ravel_multi_index(cells, listed.shape)]
    matrix = entered.inc(beta[coefficients.sources] * coefficients.weights).reshape(listed.shape)
    coef = pm.Deterministic(COEF, matrix, dims=("state", "term"))
    return pt.concatenate([coef, unlisted], axis=1) if unlisted.size else coef


def _declare_starts(problem: Problem, free: Any, parameters: Any) -> Any:
    """Return `x0`, which is added here if some starts are formulas."""
    if not problem.start_formulas:
        return free
    starts = resolved_starts(problem, free, parameters)
    return pm.Deterministic(X0, starts, dims=("trajectory", "state"))


def _declare_outputs(problem: Problem, states: Any, parameters: Any) -> Any:
    """Add `solution` and any `observables`, and return them side by side."""
    solution = pm.Deterministic("solution", states, dims=("row", "state"))
    if not problem.outputs.observables:
        return solution
    values = observables_of(problem, solution, parameters)
    observables = pm.Deterministic("observables", values, dims=("row", "observable"))
    return pt.concatenate([solution, observables], axis=1)
