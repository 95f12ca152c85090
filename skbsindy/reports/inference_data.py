"""The posterior as ArviZ's container."""

from typing import Any

from skbsindy import _arviz
from skbsindy.posterior import Posterior
from skbsindy.problem import Problem


def inference_data(problem: Problem, posterior: Posterior) -> Any:
    """The draws, with named dimensions."""
    import xarray

    draws = ("chain", "draw")
    variables = {
        "coef": ((*draws, "state", "term"), posterior.coef),
        "sigma": ((*draws, "state"), posterior.sigma),
    }
    coords = {"state": list(problem.records.state_names), "term": list(problem.term_names)}
    return _arviz.container({"posterior": xarray.Dataset(variables, coords)})
