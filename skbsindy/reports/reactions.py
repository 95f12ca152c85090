"""What a posterior says of each candidate reaction."""

import numpy as np
import pandas as pd

from skbsindy._typing import Floats
from skbsindy.forecasts.forecast import band_quantiles
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.problem import SHARES, Problem


def reaction_rates(problem: Problem, posterior: Posterior) -> Floats:
    """The (chain, draw, reaction) rates, which are 0 where a reaction is absent."""
    changes = [each.first_change for each in problem.coefficients.reactions]
    if not changes:
        return np.empty((*posterior.coef.shape[:2], 0))
    return posterior.variables[SHARES][..., : len(changes)] / changes + 0.0  # not -0.0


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
