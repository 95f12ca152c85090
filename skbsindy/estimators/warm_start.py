"""What a fit takes over from an earlier one."""

from contextlib import suppress
from dataclasses import replace
from pickle import PicklingError

import joblib
import numpy as np

from skbsindy._budget import Budget
from skbsindy._typing import Floats
from skbsindy.backends import Backend, NativeBackend, Sampling
from skbsindy.model import COEF, Choices, Statement, derive_problem
from skbsindy.posterior.posterior import SEARCH_CUT, pooled
from skbsindy.posterior.supports import ranked_supports
from skbsindy.results.diagnostics import Assessment
from skbsindy.search import Landscape

_MOST_GUESSES = 3


def digest_of(statement: Statement) -> str | None:
    """It differs between two that pose different problems. Take it before a fit fills any cache."""
    with suppress(PicklingError, TypeError, AttributeError):  # as for a local class of prior
        return str(joblib.hash(replace(statement, differentiation_method=None)))
    return None


def can_resume(
    earlier: Assessment, digest: str | None, backend: Backend | None, sampling: Sampling
) -> bool:
    """Whether its search was complete, and its chains fell short on this very problem."""
    posterior, (n_chains, n_draws) = earlier.posterior, earlier.posterior.coef.shape[:2]
    return (
        posterior.trace is not None
        and not posterior.overall(SEARCH_CUT)
        and isinstance(backend, NativeBackend | None)
        and n_chains == sampling.chains
        and n_draws < (sampling.draws or np.inf)
        and digest is not None
        and earlier.digest == digest
    )


def landscape_of(earlier: Assessment, budget: Budget) -> Landscape:
    """The modes above its chains' last draws, and above draws on its leading supports."""
    posterior = earlier.posterior
    landscape = Landscape(posterior.density(earlier.problem, budget), adapts_tolerance=False)
    n_chains, n_draws = posterior.coef.shape[:2]
    lasts = [posterior.draw(n_draws * (1 + chain) - 1) for chain in range(n_chains)]
    for values in [*_leading_draws(earlier), *lasts[: 2 * _MOST_GUESSES]]:
        landscape.add_guess(values)
    return landscape


def warm_choices(earlier: Assessment, statement: Statement) -> Choices:
    """Its noise and working set, with its draws as guesses; or nothing, for another model."""
    old, cold = earlier.problem, Choices()
    names = statement.variables, statement.records.column_names, statement.terms.names
    if names != (old.variables, old.records.column_names, old.term_names):
        return cold
    choices = Choices(
        families={
            each.column: each.family
            for each in old.observations
            if each.column in statement.open_columns and each.link.proportional
        },
        working_set=old.listed(old.coefficients.inferred),
        is_warm=True,
    )
    new = derive_problem(statement, choices)
    if old.terms != new.terms or not np.array_equal(old.coefficients.cells, new.coefficients.cells):
        return cold
    shapes = {name: block.priors.shape for name, block in new.blocks.items()}
    guesses = (
        {name: each for name, each in draw.items() if each.shape == shapes.get(name, each.shape)}
        for draw in _leading_draws(earlier)
    )
    return replace(choices, guesses=tuple(guesses))


def _leading_draws(fit: Assessment) -> list[dict[str, Floats]]:
    posterior, unpack = fit.posterior, fit.problem.coefficients.packing.unpack
    sparse = pooled(posterior.sparse_coef)
    included = (sparse != 0).reshape(len(sparse), -1)
    supports = ranked_supports(included)[0][:_MOST_GUESSES]
    rows = [np.flatnonzero(np.all(included == each, axis=1))[-1] for each in supports]
    return [posterior.draw(row) | {COEF: unpack(sparse[row])} for row in rows]
