"""The estimators' parameters, checked and read when they are fitted."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from pysindy import AxesArray

from skbsindy.data.records import Records, read_like_x, read_records
from skbsindy.libraries import copy_unfitted
from skbsindy.likelihoods import FILTER, SHOOTING
from skbsindy.model import COEF, Problem, Statement, read_statement
from skbsindy.numerics.solvers import SOLVERS
from skbsindy.priors import Prior
from skbsindy.results.diagnostics.derivatives import warn_of_wrong_derivatives
from skbsindy.results.diagnostics.misfit import warn_of_flawed_records

# 1.6 GB of floats, of which a sampler holds several copies at its peak.
MAX_STORED_NUMBERS = 200_000_000
# Each chain has its own solver, generator and warm-up, however few its draws.
MAX_CHAINS = 10_000
_AUTO_DRAWS = 1000  # the most that draws="auto" starts with
_WARM_UP_DRAWS = 300  # about the longest stretch of a warm-up that is kept in memory
_STATED = (
    *("noise", "noise_prior", "x0_prior", "process_noise", "known", "parameters", "hidden"),
    *("observables", "conserved", "normalize", "stabilizer", "solver", "differentiation_method"),
    *("definitions", "t0", "varying"),
)


def is_count(value: Any) -> bool:
    """Whether a value is an integer of at least 1."""
    return isinstance(value, Integral) and int(value) >= 1


def check_count(value: Any, argument: str) -> None:
    """Refuse a method's argument unless it is an integer of at least 1."""
    if not is_count(value):
        raise ValueError(f"{argument} must be an integer ≥ 1, not {value!r}.")


def is_one_of(value: Any, *choices: Any) -> bool:
    """Like ``in``, but safe for arrays."""
    return isinstance(value, str | bool | np.bool_) and value in choices


def check_parameters(estimator: Any, own: Mapping[str, tuple[bool, str]]) -> None:
    """Check the parameters that both estimators have, and `own`: {name: (holds, requirement)}."""
    draws, chains, jobs = estimator.draws, estimator.chains, estimator.n_jobs
    requirements = {
        "prior": (isinstance(estimator.prior, Prior | None), "a prior, such as SpikeAndSlab()"),
        "normalize": (is_one_of(estimator.normalize, True, False), "True or False"),
        "draws": (is_one_of(draws, "auto") or is_count(draws), '"auto" or an integer ≥ 1'),
        "chains": (
            is_count(chains) and chains <= MAX_CHAINS,
            f"an integer ≥ 1 and ≤ {MAX_CHAINS:,}",
        ),
        "n_jobs": (isinstance(jobs, Integral | None) and jobs != 0, "None or an integer ≠ 0"),
        "verbose": (
            is_one_of(estimator.verbose, "auto") or _is_flag(estimator.verbose),
            '"auto", True or False',
        ),
        **own,
    }
    for name, (holds, requirement) in requirements.items():
        if not holds:
            raise ValueError(f"{name} must be {requirement}, not {getattr(estimator, name)!r}.")


def check_sample_size(draws: int | None, chains: int, numbers_per_draw: int) -> None:
    """Refuse chains that would exhaust the memory. `draws` is None for "auto"."""
    length = max(draws or _AUTO_DRAWS, _WARM_UP_DRAWS)
    most_draws = MAX_STORED_NUMBERS // (int(chains) * numbers_per_draw)
    if length > most_draws:
        cure = (
            f"Lower draws to {most_draws:,} or less, or use fewer chains"
            if most_draws >= _WARM_UP_DRAWS
            else f"A warm-up alone holds {_WARM_UP_DRAWS} draws, so use fewer chains or terms"
        )
        raise ValueError(
            f"{chains:,} chain(s) of {length:,} draws, with {numbers_per_draw:,} numbers in each "
            f"draw, are more than the limit of {MAX_STORED_NUMBERS:,} numbers. {cure}."
        )


def check_trajectory_count(model: Any, records: Records) -> None:
    """Refuse the same for the trajectories' own values alone, since so many are slow to state."""
    # The columns may all be observables of one state.
    n_states = 1 if model.observables else len(records.column_names)
    n_own = 0 if is_one_of(model.process_noise, True) else n_states
    n_own += len(model.varying) if isinstance(model.varying, list | tuple) else 0
    draws = _AUTO_DRAWS if model.draws == "auto" else min(model.draws, _AUTO_DRAWS)
    n_trajectories = len(records.trajectories)
    if n_trajectories * n_own * int(model.chains) * draws > MAX_STORED_NUMBERS:
        raise ValueError(
            f"X has {n_trajectories:,} trajectories. Their starts and other values of their own, "
            f"in {model.chains:,} chain(s) of {draws:,} draws, are more than the limit of "
            f"{MAX_STORED_NUMBERS:,} numbers. Use fewer draws, chains or trajectories."
        )


def _is_flag(value: Any) -> bool:
    return isinstance(value, Integral | np.bool_)


def numbers_per_draw(problem: Problem) -> int:
    """The size of one draw: the coefficients and parameters, σ, and q or every start."""
    layout = (FILTER if problem.process_noise else SHOOTING).layout(problem)
    coef = layout.draws(np.zeros(layout.size))[COEF][:, : problem.n_listed_terms]
    return coef.size + layout.size - layout.named.start


def read_model(
    model: Any,
    X: Any,
    t: Any,
    x_dot: Any,
    u: Any,
    feature_names: Any,
    trajectory: Any,
    errors: Any,
    doses: Any = None,
    check: Callable[[Any, Records], None] = lambda *_: None,
) -> Statement:
    """Read the records, and check the parameters of a `BayesianSINDy` against them.

    `check` may refuse the model and its records before the rest of the work.
    """
    _check_own_parameters(model)
    _refuse_use_as_optimizer(X, t)
    records = read_records(
        X,
        t,
        u,
        feature_names,
        trajectory,
        interpolation=model.input_interpolation,
        errors=errors,
        keep_first_rows=model.x0_prior is not None,
        doses=doses,
        t0=model.t0,
    )
    check(model, records)
    warn_of_flawed_records(records)  # now, since such records may take long to fit
    statement = read_statement(
        records,
        model._or_default("feature_library"),
        copy_unfitted(model._or_default("prior")),
        x_dot=None if x_dot is None else read_like_x(x_dot, "x_dot", X, records),
        **{name: getattr(model, name) for name in _STATED},
    )
    if statement.x_dot is not None:
        warn_of_wrong_derivatives(records, statement.x_dot)
    return statement


def _check_own_parameters(model: Any) -> None:
    epsilon = model.stabilizer
    is_epsilon = isinstance(epsilon, Real) and 0 <= float(epsilon) < np.inf
    is_work = isinstance(model.max_work, Real) and float(model.max_work) > 0
    own = {
        "process_noise": (
            is_one_of(model.process_noise, "auto", True, False),
            '"auto", True or False',
        ),
        "solver": (is_one_of(model.solver, "auto", *SOLVERS), '"auto", "explicit" or "stiff"'),
        "warm_start": (is_one_of(model.warm_start, True, False), "True or False"),
        "max_work": (is_one_of(model.max_work, "auto") or is_work, '"auto" or a number > 0'),
        "stabilizer": (is_one_of(epsilon, "auto") or is_epsilon, '"auto" or a number ≥ 0'),
    }
    check_parameters(model, own)


def _refuse_use_as_optimizer(X: Any, t: Any) -> None:
    # pysindy calls an optimizer's fit with the library's values and the derivatives.
    if isinstance(X, AxesArray) and isinstance(t, AxesArray) and t.ndim == 2:
        raise TypeError(
            "BayesianSINDy replaces pysindy.SINDy itself: it integrates the equations, and an "
            "optimizer never sees the times. Call BayesianSINDy().fit(X, t), or use "
            "pysindy.SINDy(optimizer=BayesianSINDyOptimizer())."
        )
