"""The steps of `BayesianSINDy.fit`: from its parameters to a problem, and on to a posterior."""

import sys
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from pysindy import AxesArray

from skbsindy._blas import one_blas_thread
from skbsindy._typing import Floats
from skbsindy.backends import Backend, NativeBackend, Sampling
from skbsindy.backends.choice import Inference, infer
from skbsindy.compilation import announcing_compilation
from skbsindy.diagnostics import Assessment, misfit
from skbsindy.diagnostics.input_timing import warn_of_input_timing
from skbsindy.diagnostics.measurements import warn_of_outliers, warn_of_wrapping
from skbsindy.estimators.parameters import check_parameters, check_sample_size, is_one_of
from skbsindy.libraries import copy_unfitted
from skbsindy.posterior import Posterior
from skbsindy.posterior.posterior import pooled
from skbsindy.posterior.supports import working_model
from skbsindy.priors import Normal, Prior
from skbsindy.problem import Problem, build_problem
from skbsindy.problem.derivatives import differentiate
from skbsindy.records import read_like_x, read_records
from skbsindy.reports.convergence import warn_of_poor_convergence


def state_problem(
    model: Any,
    library: Any,
    prior: Prior,
    X: Any,
    t: Any,
    x_dot: Any,
    u: Any,
    feature_names: Any,
    trajectory: Any,
    errors: Any,
) -> tuple[Problem, Any]:
    """The problem that a model's parameters pose for a record, and a fitted copy of `library`."""
    _check_parameters(model)
    _refuse_use_as_optimizer(X, t)
    records = read_records(
        X,
        t,
        u,
        feature_names,
        trajectory,
        interpolation=model.input_interpolation,
        errors=errors,
    )
    warn_of_wrapping(records)  # now, since such records may take long to fit
    problem, library = build_problem(
        records,
        library,
        copy_unfitted(prior),
        noise=model.noise,
        process_noise=None if model.process_noise == "auto" else bool(model.process_noise),
        noise_prior=model.noise_prior,
        x0_prior=model.x0_prior,
        known=model.known,
        normalize=model.normalize,
        stabilizer=0.0 if model.stabilizer == "auto" else float(model.stabilizer),
    )
    if x_dot is not None:
        problem = replace(problem, derivatives=read_like_x(x_dot, "x_dot", X, records))
    elif (method := model.differentiation_method) is not None:
        states = problem.rough_paths[:, : problem.n_states]
        problem = replace(problem, derivatives=differentiate(method, states, records))
    return problem, library


def sample(problem: Problem, backend: Backend | None, sampling: Sampling) -> Inference:
    """Infer the posterior, with the messages that `verbose` asks for."""
    check_sample_size(sampling.draws, sampling.chains, numbers_per_draw(problem))

    def announce_compilation() -> None:
        if sampling.verbose:
            _say(
                "compiling. It takes up to a minute after installing and a few seconds for each "
                "new library; the result is kept on disk."
            )

    with announcing_compilation(announce_compilation):
        problem, posterior, backend_name = inference = infer(problem, backend, sampling)
    if sampling.verbose and sampling.verbose != "auto":
        kind = "an ODE with process noise" if posterior.filtered else "an exact ODE"
        _say(f"fitted {kind} by the {backend_name} backend.")
    warn_of_poor_convergence(problem, posterior)
    return inference


def numbers_per_draw(problem: Problem) -> int:
    """The size of one draw: the coefficients, σ, and the process noise or else every start."""
    layout = problem.layout(filtered=bool(problem.process_noise))
    return problem.n_states * problem.n_listed_terms + layout.size - layout.n_beta


def sample_under_normal_prior(
    problem: Problem, posterior: Posterior, sampling: Sampling
) -> Posterior:
    """The counterpart of `posterior` that no sparsity has shrunk, under the same likelihood."""
    unshrunk = replace(problem, prior=Normal(), process_noise=posterior.filtered)
    return sample(unshrunk, NativeBackend(), sampling).posterior


def warn_of_poor_fit(fit: Assessment, backend: Backend | None) -> None:
    """Warn of outliers, and if the equations miss the data, strain the prior or are too stiff."""
    with one_blas_thread():
        warn_of_outliers(fit)
        misfit.warn_of_turning(fit)
        warn_of_input_timing(fit)
        misfit.warn_of_unexplained_motion(fit)
        misfit.warn_of_misfit(fit)
    misfit.warn_of_narrow_prior(fit.problem, fit.posterior)
    if backend is None or not backend.handles_stiffness:
        misfit.warn_of_stiffness(fit.problem, fit.posterior)


def assess(problem: Problem, posterior: Posterior) -> Assessment:
    """The posterior with its working model, beside the records."""
    return Assessment(problem, posterior, _working_coef(problem, posterior))


def _working_coef(problem: Problem, posterior: Posterior) -> Floats:
    """The posterior mean on the most probable support, with known coefficients left exact."""
    sparse = pooled(posterior.sparse_coef)
    estimate = working_model(sparse.reshape(len(sparse), -1)).reshape(sparse.shape[1:])
    coefficients = problem.coefficients
    inferred = coefficients.entered_by(np.ones(coefficients.n_free, bool))
    return np.where(inferred, estimate, coefficients.fixed)


def _check_parameters(model: Any) -> None:
    epsilon = model.stabilizer
    is_epsilon = isinstance(epsilon, Real) and 0 <= float(epsilon) < np.inf
    own = {
        "process_noise": (
            is_one_of(model.process_noise, "auto", True, False),
            '"auto", True or False',
        ),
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


def _say(message: str) -> None:
    print(f"skbsindy: {message}", file=sys.stderr)
