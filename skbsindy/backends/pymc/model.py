"""A landscape as a PyMC model, with the starts and the metric that its modes suggest."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from skbsindy._typing import Floats
from skbsindy.backends.pymc.coefficients import CoefficientPrior
from skbsindy.backends.pymc.nuisance import nuisance_variable
from skbsindy.backends.pymc.ops import FilterLikelihood, Solution
from skbsindy.backends.pymc.solvers import CompiledFilter, ODESolver
from skbsindy.likelihoods.geometry import geometries_at
from skbsindy.problem import Problem
from skbsindy.search import Landscape, Mode


class Translation:
    """The posterior of a landscape, stated in PyMC.

    Attributes
    ----------
    model : pymc.Model
        Its initial values are the best mode.
    rest : str
        The variable that completes a position after β and σ: "process_noise" or "x0".
    """

    def __init__(self, landscape: Landscape, solver_type: type[ODESolver]) -> None:
        density, best = landscape.density, landscape.modes[0]
        problem, tolerance = density.problem, density.likelihood.tolerance
        self._density, self._best = density, best
        self._curvature = geometries_at(density, best.position[None], 1)[1].curvature
        beta = density.parts(best.position)[0]
        self._prior = CoefficientPrior.near(problem, beta, best.support, self._curvature)
        self.rest = "process_noise" if density.filtered else "x0"

        with pm.Model(coords=_coords(problem), model=None) as self.model:
            coef = _declare_coef(problem, self._prior.declare())
            sigma = nuisance_variable("sigma", problem.noise_priors, ("state",), positive=True)
            if density.filtered:
                _declare_filter(CompiledFilter(problem, tolerance), coef, sigma)
            else:
                _declare_shooting(solver_type(problem, tolerance), coef, sigma)
        for name, value in self.start(best).items():
            self.model.set_initval(self.model[name], value)

    @property
    def recorded(self) -> list[str]:
        """The variables whose draws make up a posterior."""
        own = self._density.problem.prior.hyperparameter_names
        names = "coef", "sigma", self.rest, "included", *own
        return [name for name in names if name in self.model.named_vars]

    def start(self, mode: Mode) -> dict[str, Any]:
        """The free variables' values at a mode."""
        beta, sigma, rest = self._density.parts(mode.position)
        rest = rest if self._density.filtered else rest.reshape(-1, len(sigma))
        return self._prior.start(beta, mode.support).values | {"sigma": sigma, self.rest: rest}

    def gaussian(self) -> tuple[Floats, Floats]:
        """A mean and a covariance for the continuous value variables, flattened in order."""
        density, curvature, model = self._density, self._curvature, self.model
        start = self._prior.start(self._best.position[: density.n_beta], self._best.support)
        # PyMC's free coordinate below a lone upper bound runs the other way from the density's.
        problem = density.problem
        others = problem.process_noise_priors if density.filtered else sum(problem.x0_priors, ())
        lower, upper = np.transpose([prior.bounds(positive=problem.lognormal) for prior in others])
        signs = np.where(np.isinf(lower) & np.isfinite(upper), -1, 1)
        slopes = np.concatenate([start.slopes, np.ones(problem.n_states), signs])
        information = np.outer(slopes, slopes) * np.block(
            [[curvature.gram, curvature.cross.T], [curvature.cross, block_diag(*curvature.blocks)]]
        )

        # The prior's own variables come first, and are logarithms that vary by about 1.
        point = model.initial_point()
        mean = np.concatenate([point[each.name] for each in model.continuous_value_vars], axis=None)
        n_own, n_nuisance = len(mean) - len(slopes), len(slopes) - density.n_beta
        information += np.diag(np.pad(start.precisions, (0, n_nuisance)))
        covariance = np.linalg.inv(information)
        return mean, block_diag(np.eye(n_own), (covariance + covariance.T) / 2)


def _coords(problem: Problem) -> dict[str, Any]:
    records, coefficients = problem.records, problem.coefficients
    cells = zip(*np.unravel_index(coefficients.slots, coefficients.fixed.shape), strict=True)
    labels = [f"{problem.terms.names[k]} in ({records.state_names[j]})'" for j, k in cells]
    return {
        "state": records.state_names,
        "term": problem.term_names,
        "inferred": labels,
        "selectable": labels[: coefficients.n_selectable],
        "trajectory": [each.label for each in records.trajectories],
        "row": range(len(records.y)),
        "measurement": range(np.count_nonzero(~np.isnan(records.y))),
    }


def _declare_coef(problem: Problem, beta: Any) -> Any:
    """Add `coef`, and return it with the stabilizer's columns."""
    coefficients, n_terms = problem.coefficients, problem.n_library_terms
    fixed, stabilizer = np.split(coefficients.fixed, [n_terms], axis=1)
    cells = np.unravel_index(coefficients.slots, coefficients.fixed.shape)
    flat = pt.as_tensor(fixed.ravel())[np.ravel_multi_index(cells, fixed.shape)]
    matrix = flat.set(beta * coefficients.scales).reshape(fixed.shape)
    coef = pm.Deterministic("coef", matrix, dims=("state", "term"))
    return pt.concatenate([coef, stabilizer], axis=1) if stabilizer.size else coef


def _declare_shooting(solver: ODESolver, coef: Any, sigma: Any) -> None:
    problem, y = solver.problem, solver.problem.records.y
    priors = sum(problem.x0_priors, ())
    x0 = nuisance_variable("x0", priors, ("trajectory", "state"), positive=problem.lognormal)
    solution = pm.Deterministic("solution", Solution(solver)(coef, x0), dims=("row", "state"))
    cells = np.flatnonzero(~np.isnan(y))
    fitted, noise = solution.ravel()[cells], sigma[cells % problem.n_states]
    family, centre = (pm.LogNormal, pt.log(fitted)) if problem.lognormal else (pm.Normal, fitted)
    family("y", centre, noise, observed=y.ravel()[cells], dims="measurement")


def _declare_filter(solver: CompiledFilter, coef: Any, sigma: Any) -> None:
    problem = solver.problem
    q = nuisance_variable("process_noise", problem.process_noise_priors, ("state",), positive=True)
    log_likelihood = FilterLikelihood(solver)(pt.concatenate([coef.ravel(), q, sigma]))
    # Under lognormal noise the filter's density is that of the logarithms.
    log_jacobian = -np.nansum(np.log(problem.records.y)) if problem.lognormal else 0.0
    pm.Potential("filter", log_likelihood + log_jacobian)
