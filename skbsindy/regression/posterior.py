"""The regression's posterior in the user's units, and what is read off it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import xarray

from skbsindy import _arviz
from skbsindy._typing import Floats
from skbsindy.posterior.convergence import Convergence
from skbsindy.posterior.supports import working_model
from skbsindy.regression.problem import RegressionProblem

_BLOCK_VALUES = 2**22  # predictions held at once while their quantiles are taken


@dataclass(frozen=True)
class RegressionPosterior:
    """Draws and their summaries."""

    draws: Floats  # (chain, draw, target, term)
    sigmas: Floats  # (chain, draw, target)
    coef: Floats  # (target, term): the working model
    inclusion_probability: Floats  # (target, term)
    target_names: Sequence[str]
    term_names: Sequence[str]
    convergence: Convergence
    diagnosed_names: Sequence[str]  # of the quantities in `convergence`

    @classmethod
    def of(
        cls,
        problem: RegressionProblem,
        draws: Floats,
        sparse_draws: Floats,
        sigmas: Floats,
        convergence: Convergence,
    ) -> "RegressionPosterior":
        """Restore the units, the fixed coefficients and the targets that were all zero."""
        live, leading, knowledge = problem.live, sigmas.shape[:2], problem.knowledge
        units = np.reshape([summary.units for summary in problem.summaries], problem.widths.shape)

        all_draws = np.tile(knowledge.fixed, (*leading, 1, 1))
        all_draws[:, :, live] += draws * units
        all_sigmas = np.zeros(leading + live.shape)
        all_sigmas[..., live] = sigmas * [summary.target_length for summary in problem.summaries]

        coef = knowledge.fixed
        inclusion_probability = ((coef != 0) | knowledge.required).astype(float)
        by_target = np.concatenate(sparse_draws).swapaxes(0, 1)
        # Targets share no coefficient, and a support of one recurs far more often than one of all.
        coef[live] += np.reshape([working_model(rows) for rows in by_target], units.shape) * units
        inclusion_probability[live] += (by_target != 0).mean(axis=1) * problem.selectable

        target_names, term_names = problem.target_names, problem.term_names
        live_names = list(compress(target_names, live))
        names = [f"{live_names[i]}: {term_names[j]}" for i, j in np.argwhere(problem.inferred)]
        names += [f"sigma of {name}" for name in live_names]
        return cls(
            all_draws,
            all_sigmas,
            coef,
            inclusion_probability,
            target_names,
            term_names,
            convergence,
            names,
        )

    @property
    def pooled_draws(self) -> Floats:
        """All chains' coefficients, by (draw, target, term)."""
        return self.draws.reshape(-1, *self.coef.shape)

    def to_arviz(self) -> Any:
        """ArviZ's container, with `coef` and `sigma` in its posterior."""
        variables = {
            "coef": (("chain", "draw", "state", "term"), self.draws),
            "sigma": (("chain", "draw", "state"), self.sigmas),
        }
        coordinates = {
            "chain": np.arange(self.draws.shape[0]),
            "draw": np.arange(self.draws.shape[1]),
            "state": list(self.target_names),
            "term": list(self.term_names),
        }
        return _arviz.container({"posterior": xarray.Dataset(variables, coordinates)})

    def standard_deviation(self, terms: Floats) -> Floats:
        """The posterior sd of the fitted value, by (row, target)."""
        columns = []
        for draws in self.pooled_draws.swapaxes(0, 1):
            # Unlike a covariance, its root keeps the digits that collinear terms cancel.
            root = np.linalg.qr(draws - draws.mean(axis=0), mode="r") / np.sqrt(len(draws))
            columns.append(np.linalg.norm(terms @ root.T, axis=1))
        return np.column_stack(columns)

    def interval(self, terms: Floats, level: float, noise: np.random.Generator | None) -> Floats:
        """Equal-tailed bounds by (lower or upper, row, target), with noise from `noise` if any."""
        draws = self.pooled_draws
        # All rows share these, so that a row's bounds do not depend on which rows come with it.
        errors = self.sigmas.reshape(draws.shape[:2])
        errors = errors * (0.0 if noise is None else noise.standard_normal(errors.shape))
        tails = [(1 - level) / 2, (1 + level) / 2]
        bounds = np.empty((2, len(terms), draws.shape[1]))
        step = max(1, _BLOCK_VALUES // len(draws))
        for target in range(draws.shape[1]):
            for start in range(0, len(terms), step):
                rows = slice(start, start + step)
                values = terms[rows] @ draws[:, target].T + errors[:, target]
                bounds[:, rows, target] = np.quantile(values, tails, axis=1, overwrite_input=True)
        return bounds
