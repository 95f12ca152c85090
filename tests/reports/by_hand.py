"""Fitted models whose draws are written down, so that no test rests on a sampler's tuning."""

import numpy as np
import pandas as pd

from skbsindy import BayesianSINDy
from skbsindy.posterior import Posterior
from skbsindy.posterior.convergence import Convergence

AWKWARD_NAMES = ["$_cost$ <b>/é", '_a "very" long & 100% un{usual} name\\of_a state']
TIMES = np.linspace(0, 6, 25)
CIRCLE = np.column_stack([np.cos(TIMES), -np.sin(TIMES)])
CIRCLE += 0.02 * np.sin(np.arange(50) ** 2).reshape(25, 2)


def adopt(model, coef, X, t=None, *, u=None, names=None, x0=None, rhat=1.0, **fields):
    """Make `model` a fit of X with two chains of the (draw, state, term) values `coef`."""
    problem, library = model._build_problem(X, t, None, u, names, None)
    coef = coef.reshape(2, -1, *coef.shape[1:])
    noise = 0.02 + 0.002 * np.sin(np.arange(coef[..., 0].size)).reshape(coef.shape[:3])
    figures = np.full((3, coef[0, 0].size + problem.n_states), [[rhat], [1000.0], [np.nan]])
    if x0 is not None:
        x0 = np.tile(np.reshape(x0, (-1, problem.n_states)), (*coef.shape[:2], 1, 1)).astype(float)
    posterior = Posterior(
        coef=coef,
        sparse_coef=fields.pop("sparse_coef", coef).reshape(coef.shape),
        sigma=noise,
        process_noise=noise / 2 if x0 is None else None,
        x0=x0,
        tolerance=1e-7,
        convergence=Convergence(*figures),
        **fields,
    )
    model._adopt(problem, posterior, "native", seed=7)
    model.feature_library_ = library
    return model


def circle_draws():
    """x' = y and y' = -x, in 100 draws: 25 of them add 0.00002 x^2 to x', and 5 add 0.01 to y'."""
    coef = np.zeros((100, 2, 6))
    coef[:, 0, 2] = 1 + 0.002 * np.tile([-2, -1, 0, 1, 2], 20)
    coef[:, 1, 1] = -1 + 0.002 * np.tile([1, -2, 2, 0, -1], 20)
    coef[70:95, 0, 3] = 2e-5
    coef[95:, 1, 0] = 0.01
    return coef


def circle(names=("x", "y"), t=TIMES, *, exact=True, model=None, coef=None, **fields):
    """A fit of `CIRCLE`, by default with `circle_draws`."""
    coef = circle_draws() if coef is None else coef
    table = pd.DataFrame(CIRCLE, columns=list(names))
    return adopt(model or BayesianSINDy(), coef, table, t, x0=[1, 0] if exact else None, **fields)
