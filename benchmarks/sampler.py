"""Effective draws per CPU second under the paper's priors, beside NumPyro's NUTS over Diffrax.

The figure is the smallest bulk ESS over the coefficients, divided by the CPU time of the whole
fit: search and warm-up included, compilation not. The peer gets the same model in its usual
non-centred form, the same kind of solver, and our best mode to start from.

Run: python benchmarks/sampler.py [--seeds 10] [--peer-draws 500] [--release CHECKOUT]
"""

import argparse
import importlib.util
import json

import arviz
import numpy as np
from systems import measured, measured_in, paper_cases, polynomial_powers

from skbsindy import BayesianSINDy, PolynomialLibrary, RegularizedHorseshoe, SpikeAndSlab

PRIORS = {"horseshoe": RegularizedHorseshoe(), "spike and slab": SpikeAndSlab(0.8, slab="laplace")}


def smallest_ess(draws):
    columns = draws.reshape(*draws.shape[:2], -1)
    return np.nanmin([arviz.ess(columns[..., index]) for index in range(columns.shape[-1])])


def ours(case, prior, draws, seed):
    X, t, degree, settings = case
    model = BayesianSINDy(
        PolynomialLibrary(degree), prior, draws=draws, random_state=seed, **settings
    )
    with measured() as cost:
        model.fit(X, t)
    return model, smallest_ess(model.idata_["posterior"]["coef"].to_numpy()) / cost.cpu


def rates_over_seeds(case, prior, arguments):
    ours(case, prior, 100, 0)  # compiles
    return [ours(case, prior, arguments.draws, 100 + seed)[1] for seed in range(arguments.seeds)]


def summary(rates):
    return f"{np.median(rates):.0f} ({min(rates):.0f} to {max(rates):.0f})"


def numpyro_model(X, t):
    import diffrax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist

    powers = polynomial_powers(2, 2).tolist()

    def slope(_, x, coef):
        return coef @ jnp.array([x[0] ** first * x[1] ** second for first, second in powers])

    def model():
        tau = numpyro.sample("tau", dist.HalfCauchy(0.1))
        slab = numpyro.sample("slab", dist.InverseGamma(2, 8))
        width = tau * numpyro.sample("local", dist.HalfCauchy(jnp.ones((2, 6))))
        z = numpyro.sample("z", dist.Normal(jnp.zeros((2, 6))))
        coef = numpyro.deterministic("coef", z * width * jnp.sqrt(slab / (slab + width**2)))
        sigma = numpyro.sample("sigma", dist.LogNormal(-jnp.ones(2), 0.1))
        x0 = numpyro.sample("x0", dist.LogNormal(jnp.zeros(2)))
        path = diffrax.diffeqsolve(
            diffrax.ODETerm(slope), diffrax.Dopri5(), t[0], t[-1], 0.1, x0, coef,
            saveat=diffrax.SaveAt(ts=t), stepsize_controller=diffrax.PIDController(1e-6, 1e-6),
            max_steps=512, throw=False,
        ).ys  # fmt: skip
        numpyro.sample("y", dist.Normal(jnp.log(path), sigma), obs=jnp.log(X))

    return model


def peer(case, draws):
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    X, t, _, _ = case
    fitted = ours(case, PRIORS["horseshoe"], 100, 0)[0]
    local = np.where(fitted.coef_ != 0, 10.0, 0.1)
    start = {"tau": 0.1, "slab": 4.0, "local": local, "sigma": fitted.sigma_, "x0": X[0]}
    start["z"] = fitted.coef_ * np.sqrt(1 / (0.1 * local) ** 2 + 1 / 4)
    kernel = NUTS(numpyro_model(X, t), init_strategy=init_to_value(values=start))
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("compile" in event))
    )
    sampler = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    with measured() as cost:
        sampler.run(jax.random.key(0))
        coef = np.asarray(sampler.get_samples(group_by_chain=True)["coef"])
    diverged = np.mean(sampler.get_extra_fields()["diverging"])
    return smallest_ess(coef) / (cost.cpu - sum(compiling)), diverged


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--peer-draws", type=int, default=500, help="0 leaves the peer out")
    parser.add_argument("--release", help="a checkout of another release, to run in turns")
    parser.add_argument("--here", nargs=2, help=argparse.SUPPRESS)
    arguments, cases, medians = parser.parse_args(), paper_cases(), {}
    if arguments.here:
        name, label = arguments.here
        print(json.dumps(rates_over_seeds(cases[name], PRIORS[label], arguments)))
        return

    sizes = f"--seeds={arguments.seeds}", f"--draws={arguments.draws}"
    for name, case in cases.items():
        for label, prior in PRIORS.items():
            rates = rates_over_seeds(case, prior, arguments)
            medians[name, label], line = np.median(rates), f"{name}, {label}: {summary(rates)}"
            if arguments.release:
                theirs = measured_in(arguments.release, __file__, name, label, *sizes)
                ratio = np.median(rates) / np.median(theirs)
                line += f"; the release {summary(theirs)}, ratio {ratio:.2f}"
            print(line, flush=True)
    if not (arguments.peer_draws and importlib.util.find_spec("diffrax")):
        print('The peer was not run. It needs: pip install ".[benchmarks]"')
        return
    key = "lynx-hare", "horseshoe"
    rate, diverged = peer(cases["lynx-hare"], arguments.peer_draws)
    print(
        f"NumPyro on lynx-hare: {rate:.3f}, {diverged:.0%} divergent; "
        f"ratio {medians[key] / rate:.0f}"
    )


if __name__ == "__main__":
    main()
