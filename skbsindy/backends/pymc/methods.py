"""The three ways to draw from the model: PyMC's MCMC, nutpie, and variational inference."""

import warnings
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import join_nonshared_inputs
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from pytensor.graph.replace import graph_replace
from scipy.special import softmax

from skbsindy._chains import is_interactive, thread_count
from skbsindy.backends.protocol import Sampling
from skbsindy.backends.pymc.model import Translation
from skbsindy.problem import SIGMA
from skbsindy.search import Mode

_DEFAULT_DRAWS = 1000
_LEARNING_RATES = 0.03, 0.003
_FIRST_SPREAD = 0.3


class Draws(NamedTuple):
    """The recorded variables and the sampler's statistics, with the axes (chain, draw) first."""

    variables: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


def run_mcmc(
    translation: Translation,
    starts: Sequence[Mode],
    sampling: Sampling,
    *,
    tune: int,
    target_accept: float,
    mp_ctx: Any,
) -> Draws:
    """NUTS with a dense metric, in turn with Gibbs flips of any indicators."""
    mean, covariance = translation.gaussian()
    rng, modes = np.random.default_rng(sampling.seed), islice(cycle(starts), sampling.chains)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
        # The curvature counts as so many draws, and one long window keeps it in the estimate.
        metric = QuadPotentialFullAdapt(
            len(mean), mean, covariance, 10 + len(mean), adaptation_window=tune + 1
        )
    with translation.model:
        idata = pm.sample(
            sampling.draws or _DEFAULT_DRAWS,
            tune=tune,
            step=pm.NUTS(potential=metric, target_accept=target_accept),
            initvals=[translation.dispersed_start(mode, rng) for mode in modes],
            chains=sampling.chains,
            cores=min(sampling.chains, thread_count(sampling.n_jobs)),
            mp_ctx=mp_ctx,
            blas_cores=None,
            random_seed=rng,
            var_names=translation.recorded,
            progressbar=_shows_progress(sampling),
            compute_convergence_checks=False,
        )
    return _read(idata, translation, ("diverging", "energy", "n_steps", "step_size"))


def run_nutpie(
    translation: Translation, sampling: Sampling, *, tune: int, target_accept: float
) -> Draws:
    """NUTS in nutpie, with the chains on threads. All set out near the best mode."""
    import nutpie

    # Its jitter of ±1 in each free coordinate would carry any other variable into a wrong basin.
    jittered = {translation.model[SIGMA]}
    compiled = nutpie.compile_pymc_model(
        translation.model, var_names=translation.recorded, jitter_rvs=jittered
    )
    idata = nutpie.sample(
        compiled,
        draws=sampling.draws or _DEFAULT_DRAWS,
        tune=tune,
        target_accept=target_accept,
        chains=sampling.chains,
        cores=thread_count(sampling.n_jobs),
        seed=int(sampling.seed.generate_state(1)[0]),
        progress_bar=_shows_progress(sampling),
    )
    return _read(idata, translation, ("diverging", "energy", "n_steps", "step_size"))


def run_advi(translation: Translation, sampling: Sampling, *, tune: int) -> Draws:
    """Fit a Gaussian by ADVI, in coordinates that the curvature at the best mode makes round."""
    model, rng = translation.model, np.random.default_rng(sampling.seed)
    mean, covariance = translation.gaussian()
    recorded = model.replace_rvs_by_values([model[name] for name in translation.recorded])
    outputs, flat = join_nonshared_inputs(
        model.initial_point(), [model.logp(), *recorded], model.value_vars
    )
    root = np.linalg.cholesky(covariance)
    with pm.Model(model=None):
        rounded = pm.Flat("rounded", shape=len(mean))
        pm.Potential("logp", graph_replace(outputs[0], {flat: mean + root @ rounded}))
        advi = pm.ADVI(
            start_sigma={"rounded": np.full(len(mean), _FIRST_SPREAD)},
            random_seed=int(rng.integers(2**30)),
        )
        rate = pytensor.shared(0.0)
        # Without a score to return, PyMC would use the same random draw at every step.
        step = advi.objective.step_function(obj_optimizer=_guarded_adam(rate), score=True)
        for value in np.geomspace(*_LEARNING_RATES, tune):
            rate.set_value(value)
            step()
        centre, spread = advi.approx.mean.eval(), advi.approx.std.eval()
        evaluate = pytensor.function([flat], outputs)
        shape = sampling.chains, sampling.draws or _DEFAULT_DRAWS
        normal = rng.standard_normal((np.prod(shape), len(mean)))
        rows = [evaluate(point) for point in mean + (centre + spread * normal) @ root.T]

    log_density, *columns = map(np.array, zip(*rows, strict=True))
    log_weights = np.nan_to_num(log_density + 0.5 * np.sum(normal**2, axis=1), nan=-np.inf)
    solved = np.isfinite(log_density).any()
    efficiency = 1 / np.sum(softmax(log_weights) ** 2) / len(normal) if solved else 0.0
    columns = [column.reshape(*shape, *column.shape[1:]) for column in columns]
    variables = dict(zip(translation.recorded, columns, strict=True))
    return Draws(variables, {"importance_efficiency": np.full(shape, efficiency)})


def _guarded_adam(rate: Any) -> Any:
    """Adam, with no pull from a draw whose equations have no solution."""

    def updates(gradients: list[Any], parameters: list[Any]) -> Any:
        usable = abs(sum(gradient.sum() for gradient in gradients)) < np.inf
        return pm.adam([pt.where(usable, each, 0) for each in gradients], parameters, rate)

    return updates


def _read(idata: Any, translation: Translation, statistics: Sequence[str]) -> Draws:
    return Draws(
        {name: idata.posterior[name].to_numpy() for name in translation.recorded},
        {name: idata.sample_stats[name].to_numpy() for name in statistics},
    )


def _shows_progress(sampling: Sampling) -> bool:
    return is_interactive() if sampling.verbose == "auto" else bool(sampling.verbose)
