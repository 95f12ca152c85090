"""A landscape as a PyMC model, with the starts and the metric that its modes suggest."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from skbsindy._typing import Bools, Floats
from skbsindy.backends.pymc.coefficients import CoefficientPrior
from skbsindy.backends.pymc.nuisance import nuisance_variable
from skbsindy.backends.pymc.observed import observed_variable
from skbsindy.backends.pymc.ops import FilterLikelihood, Solution
from skbsindy.backends.pymc.solvers import CompiledFilter, ODESolver
from skbsindy.backends.starts import dispersed_start
from skbsindy.likelihoods.geometry import geometries_at
from skbsindy.problem import COEF, PROCESS_NOISE, SIGMA, X0, Problem
from skbsindy.search import Landscape, Mode


class Translation:
    """The posterior of a landscape, stated in PyMC.

    Attributes
    ----------
    model : pymc.Model
        Its initial values are the best mode.
    """

    def __init__(self, landscape: Landscape, solver_type: type[ODESolver]) -> None:
        density, best = landscape.density, landscape.modes[0]
        problem, solver = density.problem, density.solver
        self._density, self._best = density, best
        self._curvature = geometries_at(density, best.position[None], 1)[1].curvature
        beta = best.position[: density.n_beta]
        self._prior = CoefficientPrior.near(density, beta, best.support, self._curvature)

        with pm.Model(coords=_coords(problem), model=None) as self.model:
            coef = _declare_coef(problem, self._prior.declare())
            blocks = {name: nuisance_variable(each) for name, each in density.layout.blocks.items()}
            if density.filtered:
                parameters = pt.concatenate([coef.ravel(), blocks[PROCESS_NOISE], blocks[SIGMA]])
                pm.Potential(
                    "filter", FilterLikelihood(CompiledFilter(problem, solver))(parameters)
                )
            else:
                states = Solution(solver_type(problem, solver))(coef, blocks[X0])
                solution = pm.Deterministic("solution", states, dims=("row", "state"))
                observed_variable(problem, solution, blocks[SIGMA])
        for name, value in self.start(best.position, best.support).items():
            self.model.set_initval(self.model[name], value)

    @property
    def recorded(self) -> list[str]:
        """The variables whose draws make up a posterior."""
        own = self._density.problem.prior.hyperparameter_names
        names = COEF, *self._density.layout.blocks, "included", *own
        return [name for name in names if name in self.model.named_vars]

    def start(self, position: Floats, support: Bools) -> dict[str, Any]:
        """The free variables' values at a position."""
        layout = self._density.layout
        values, beta = layout.values(position), position[: layout.n_beta]
        blocks = {name: values[name] for name in layout.blocks}
        return self._prior.start(beta, support).values | blocks

    def dispersed_start(self, mode: Mode, rng: np.random.Generator) -> dict[str, Any]:
        """The free variables' values at a random position around a mode."""
        return self.start(dispersed_start(self._density, mode, rng), mode.support)

    def gaussian(self) -> tuple[Floats, Floats]:
        """A mean and a covariance for the continuous value variables, flattened in order."""
        density, curvature, model = self._density, self._curvature, self.model
        start = self._prior.start(self._best.position[: density.n_beta], self._best.support)
        # PyMC's free coordinate below a lone upper bound runs the other way from the density's.
        transform = density.layout.transform
        signs = np.where(np.isinf(transform.lower) & np.isfinite(transform.upper), -1, 1)
        slopes = np.concatenate([start.slopes, signs])
        information = np.outer(slopes, slopes) * curvature.dense()

        # The prior's own variables come first, and are logarithms that vary by about 1.
        point = model.initial_point()
        mean = np.concatenate([point[each.name] for each in model.continuous_value_vars], axis=None)
        n_own, n_nuisance = len(mean) - len(slopes), len(slopes) - density.n_beta
        information += np.diag(np.pad(start.precisions, (0, n_nuisance)))
        covariance = np.linalg.inv(information)
        return mean, block_diag(np.eye(n_own), (covariance + covariance.T) / 2)


def _coords(problem: Problem) -> dict[str, Any]:
    records, coefficients = problem.records, problem.coefficients
    cells = zip(
        *np.unravel_index(coefficients.leading_cells, coefficients.fixed.shape), strict=True
    )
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
    """Add `coef`, which has the listed terms, and return the whole of Ξ."""
    coefficients = problem.coefficients
    listed, unlisted = np.split(coefficients.fixed, [problem.n_listed_terms], axis=1)
    cells = np.unravel_index(coefficients.cells, coefficients.fixed.shape)
    entered = pt.as_tensor(listed.ravel())[np.ravel_multi_index(cells, listed.shape)]
    matrix = entered.inc(beta[coefficients.sources] * coefficients.weights).reshape(listed.shape)
    coef = pm.Deterministic(COEF, matrix, dims=("state", "term"))
    return pt.concatenate([coef, unlisted], axis=1) if unlisted.size else coef
