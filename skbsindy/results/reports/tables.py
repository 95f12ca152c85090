"""A posterior as DataFrames: a row for each coefficient, set of terms or reaction."""

import numpy as np
import pandas as pd

from skbsindy._typing import Bools, Floats
from skbsindy.model import COEF, CONTRIBUTIONS, Problem
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.posterior.supports import ranked_supports
from skbsindy.posterior.working_model import working_values
from skbsindy.results.forecasts.forecast import band_quantiles
from skbsindy.results.reports.equations import left_sides, right_sides


def coefficient_table(
    problem: Problem, posterior: Posterior, estimate: Floats, level: float
) -> pd.DataFrame:
    """The marginal posterior of every coefficient, beside its `estimate` in the working model."""
    draws = pooled(posterior.coef)
    convergence = posterior.diagnostics[COEF]
    lower, upper = np.quantile(draws, band_quantiles(level), axis=0)
    offsets = draws - draws[0]  # so that a fixed coefficient has no spread from rounding
    columns = {
        "inclusion_probability": np.mean(pooled(posterior.sparse_coef) != 0, axis=0),
        "estimate": estimate,
        "mean": draws[0] + offsets.mean(axis=0),
        "sd": offsets.std(axis=0),
        "lower": lower,
        "upper": upper,
        "r_hat": convergence.rhat,
        "ess": convergence.ess,
    }
    names = problem.state_names, problem.term_names
    # Levels in the order of the rows, not sorted, keep pandas from warning on a lookup.
    codes = np.indices([*map(len, names)]).reshape(2, -1)
    index = pd.MultiIndex(levels=names, codes=codes, names=["equation", "term"])
    return pd.DataFrame({name: problem.listed(e).ravel() for name, e in columns.items()}, index)


def inclusion_probabilities(problem: Problem, posterior: Posterior) -> Floats:
    """The share of draws that have each listed term."""
    return problem.listed(np.mean(pooled(posterior.sparse_coef) != 0, axis=0))


def model_table(problem: Problem, posterior: Posterior, most: int, precision: int) -> pd.DataFrame:
    """The most probable supports, each as the equations of its own posterior mean."""
    sparse = pooled(posterior.sparse_coef)
    included = (sparse != 0).reshape(len(sparse), -1)
    supports, probabilities = ranked_supports(included)
    own = [(included == support).all(axis=1) for support in supports[:most]]
    models = [working_values(problem, posterior, chosen) for chosen in own]
    table = pd.DataFrame(
        [right_sides(problem, coef, precision) for coef, _ in models], columns=left_sides(problem)
    )
    table.insert(0, "probability", probabilities[:most])
    named = np.array([np.where(problem.parameters_in_use(coef), p, np.nan) for coef, p in models])
    for name, values in zip(problem.variables.parameters, named.T, strict=True):
        table.insert(table.shape[1], name, values, allow_duplicates=True)
    return table


def roles(problem: Problem) -> tuple[Bools, Bools]:
    """Which of the library's coefficients follow the prior, and which are required."""
    coefficients = problem.coefficients
    selectable = np.arange(coefficients.n_free) < coefficients.n_selectable
    return (
        problem.listed(coefficients.entered_by(selectable) | coefficients.is_screened),
        problem.listed(coefficients.entered_by(~selectable)),
    )


def reaction_rates(problem: Problem, posterior: Posterior) -> Floats:
    """The (chain, draw, reaction) rates, which are 0 where a reaction is absent."""
    changes = [each.first_change for each in problem.coefficients.reactions]
    if not changes:
        return np.empty((*posterior.coef.shape[:2], 0))
    return posterior.variables[CONTRIBUTIONS][..., : len(changes)] / changes + 0.0  # not -0.0


def reaction_table(problem: Problem, posterior: Posterior, level: float) -> pd.DataFrame:
    """Each reaction's probability, and its rate if it is present. The most probable come first."""
    rows = []
    for rates in pooled(reaction_rates(problem, posterior)).T:
        present = rates[rates != 0]
        own = present if len(present) else np.array([np.nan])
        rows.append(
            [len(present) / len(rates), own.mean(), *np.quantile(own, band_quantiles(level))]
        )
    index = pd.Index([each.reaction for each in problem.coefficients.reactions], name="reaction")
    table = pd.DataFrame(rows, index, ["probability", "rate", "lower", "upper"], dtype=float)
    return table.sort_values("probability", ascending=False, kind="stable")
