"""From a fit on scaled data, inside a pipeline, to the same fit in the data's own units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MaxAbsScaler, RobustScaler, StandardScaler
from sklearn.utils.validation import check_is_fitted

from skbsindy._typing import Floats
from skbsindy.estimators.bayesian_sindy import BayesianSINDy
from skbsindy.libraries import variable
from skbsindy.libraries.expressions import Delay
from skbsindy.model import COEF, PROCESS_NOISE, SIGMA, X0, Problem
from skbsindy.model.starts import StatedStart
from skbsindy.posterior import Posterior
from skbsindy.results.diagnostics import Assessment

# The steps that can be undone, each with its parameter that would shift the data.
_SCALERS = {StandardScaler: "with_mean", RobustScaler: "with_centering", MaxAbsScaler: None}
_NO_SCALER_NEEDED = "BayesianSINDy needs no scaler: by default it is free of units."


def in_original_units(estimator: Any) -> BayesianSINDy:
    """The fit at the end of a pipeline, expressed in the units of the pipeline's input.

    Nothing is fitted again. The data, the priors and the draws are converted exactly.

    Parameters
    ----------
    estimator : Pipeline, or a search such as GridSearchCV
        Fitted, and ending in a `BayesianSINDy`. Its other steps may be
        ``StandardScaler(with_mean=False)``, ``RobustScaler(with_centering=False)``,
        ``MaxAbsScaler()`` and "passthrough".

    Returns
    -------
    BayesianSINDy
        A new fitted model, all of whose methods take and give the original units. Its parameters
        are those of the last step, so any number among them is still meant for scaled data.

    Raises
    ------
    ValueError
        If a step does more than scale each column; if scaling turns a term into another
        function, as it turns ``sin(x)`` into ``sin(x / 3)``; or if the model states a mechanism,
        whose formulas hold in the scaled units alone.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbsindy.datasets import load_lynx_hare
    >>> data = load_lynx_hare()
    >>> pipeline = make_pipeline(StandardScaler(with_mean=False), BayesianSINDy(random_state=0))
    >>> model = in_original_units(pipeline.fit(data.X, data.t))
    >>> lower, upper = model.predict_interval(t=range(1900, 1921))
    """
    *scalers, model = _steps_of(estimator)
    if not isinstance(model, BayesianSINDy):
        raise TypeError(f"estimator must end in a BayesianSINDy, not in {model!r}.")
    check_is_fitted(model)
    units = np.ones(model.n_features_in_)
    for scaler in scalers:
        units *= _divisors_of(scaler)
    problem = model._problem
    if (
        problem.variables.parameters
        or not problem.outputs.is_identity
        or problem.start_formulas
        or problem.variables.definitions
        or problem.coefficients.is_tied
    ):
        raise ValueError(
            "The model has parameters, definitions, hidden states, observables, conserved sums, "
            "reactions or formulas for its starts, which hold in the scaled units alone. "
            + _NO_SCALER_NEEDED
        )
    factors = np.outer(units, _term_factors(problem, units))

    converted = clone(model)
    converted._adopt(
        Assessment(
            _convert_problem(problem, units, factors),
            _convert_posterior(model._posterior, problem, units, factors),
            model._working_model[COEF] * factors,
            decisions=model._assessment.decisions,
        ),
        model.backend_,
        model._seed,
    )
    converted.feature_library_ = model.feature_library_
    return converted


def _steps_of(estimator: Any) -> list[Any]:
    """The fitted steps that the data pass through, with searches and nested pipelines opened."""
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
        return [inner for step in steps for inner in _steps_of(step)] or [estimator]
    if not hasattr(estimator, "refit"):
        return [estimator]
    check_is_fitted(
        estimator, "best_estimator_", msg="%(name)s has no best_estimator_. Fit it with refit=True."
    )
    return _steps_of(estimator.best_estimator_)


def _divisors_of(step: Any) -> Floats | float:
    """What a fitted scaler divides each column by."""
    if type(step) not in _SCALERS:
        raise ValueError(
            f"The step {step!r} cannot be undone. The steps before BayesianSINDy must be "
            "StandardScaler(with_mean=False), RobustScaler(with_centering=False) or MaxAbsScaler()."
        )
    centring = _SCALERS[type(step)]
    if centring and getattr(step, centring):
        raise ValueError(
            f"The step {step!r} centres the data, and equations that are sparse in centred states "
            f"are dense in the original ones. Fit again with {centring}=False."
        )
    check_is_fitted(step)
    return 1.0 if step.scale_ is None else np.asarray(step.scale_, dtype=np.float64)


def _term_factors(problem: Problem, units: Floats) -> Floats:
    """For each term, the c for which θ(x / units) = c θ(x). Inputs pass a pipeline unscaled."""
    by_state = {variable(state): 1 / float(unit) for state, unit in enumerate(units)}
    factors = np.array([_factor_of(term, by_state) for term in problem.terms.expressions])
    for term in np.flatnonzero(np.isnan(factors))[:1]:
        raise ValueError(
            f"The term {problem.terms.names[term]!r} was fitted to scaled states, and is another "
            f"function of the original ones. Fit again without scaling. {_NO_SCALER_NEEDED}"
        )
    return factors


def _factor_of(expression: sympy.Expr, by_state: dict[sympy.Symbol, float]) -> float:
    """How an expression scales when each state does, or NaN if it changes its form."""
    if expression.is_Atom:
        return by_state.get(expression, 1.0)
    first, *_ = parts = [_factor_of(part, by_state) for part in expression.args]
    if expression.is_Mul:
        return math.prod(parts)
    if isinstance(expression, Delay):
        return first
    if expression.is_Pow and expression.exp.is_number:
        return first ** float(expression.exp)
    if expression.is_Add or isinstance(expression, sympy.Abs):
        return first if all(math.isclose(part, first, rel_tol=1e-14) for part in parts) else np.nan
    if isinstance(expression, sympy.sign):
        return float(np.sign(first))
    return 1.0 if all(part == 1 for part in parts) else np.nan


def _block_units(problem: Problem, units: Floats) -> dict[str, Floats]:
    """The factor of each block. Noise levels are on the links' scales."""
    pairs = zip(problem.links, units, strict=True)
    noise_units = np.array([link.rescaled(unit)[1] for link, unit in pairs])
    free_of_units = dict.fromkeys(problem.blocks, np.ones(1))
    return free_of_units | {SIGMA: noise_units, PROCESS_NOISE: noise_units, X0: units}


def _convert_problem(problem: Problem, units: Floats, factors: Floats) -> Problem:
    records, sizes, block_units = problem.records, problem.sizes, _block_units(problem, units)
    scaled = {"y": records.y * units}
    if records.trajectories[0].errors is not None:
        scaled["errors"] = records.errors * units
    spread = sizes.spread * block_units[PROCESS_NOISE]
    return replace(
        problem,
        records=records.with_stacked(**scaled),
        observations=tuple(each.rescaled(units[each.column]) for each in problem.observations),
        coefficients=problem.coefficients.rescaled(factors),
        blocks={name: block.rescaled(block_units[name]) for name, block in problem.blocks.items()},
        sizes=replace(sizes, magnitude=sizes.magnitude * units, spread=spread),
        column_spreads=spread,
        written={},
        stated_starts=tuple(map(_convert_start, problem.stated_starts, units)),
        rough_paths=problem.rough_paths
        * np.append(units, np.ones(len(problem.variables.counts.driven))),
        derivatives=None if problem.derivatives is None else problem.derivatives * units,
    )


def _convert_start(stated: StatedStart, unit: float) -> StatedStart:
    if isinstance(stated, Mapping):
        return {label: each and each.rescaled(unit) for label, each in stated.items()}
    return stated and stated.rescaled(unit)


def _convert_posterior(
    posterior: Posterior, problem: Problem, units: Floats, factors: Floats
) -> Posterior:
    if posterior.coef.shape[-1] < factors.shape[-1]:
        factors = problem.coefficients.packing.pack(factors)
    by_name = _block_units(problem, units) | {COEF: factors}
    variables = {name: draws * by_name.get(name, 1) for name, draws in posterior.variables.items()}
    return replace(posterior, variables=variables, sparse_coef=posterior.sparse_coef * factors)
