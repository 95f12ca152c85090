"""BayesianSINDyOptimizer beside pysindy.SBR, and on a million rows.

    python benchmarks/optimizer.py        # needs jax and numpyro; takes about a minute

Both samplers get the same model: one target, the regularized horseshoe in raw units, a plain
Gaussian likelihood and σ ~ Exponential(1). Otherwise each runs with its defaults, SBR without its
progress bar. The measure is the smallest bulk ESS over the coefficients per CPU second of `fit`,
warm-up included. SBR compiles in every fit, so its speed is also given with that time taken out.
"""

import time

import numpy as np
import pysindy as ps
from scipy import stats

from skbsindy import BayesianSINDyOptimizer, RegularizedHorseshoe
from skbsindy.datasets import make_cubic_oscillator, make_sparse_regression
from skbsindy.posterior import mixing


def problems():
    data = make_sparse_regression(random_state=0)
    yield "Linear regression, 400 × 10", data.X, data.y

    data = make_cubic_oscillator(1000, noise=0.002, random_state=0)
    terms = np.asarray(ps.PolynomialLibrary(degree=3).fit_transform(data.X))
    derivatives = np.asarray(ps.FiniteDifference()(data.X, data.t))
    yield "Cubic oscillator's u', 1000 × 10", terms, derivatives[:, 0]


def cpu_seconds(estimator, X, y):
    start = time.process_time()
    estimator.fit(X, y)
    if isinstance(estimator, ps.SBR):
        estimator.mcmc_.get_samples()["sigma"].block_until_ready()
    return time.process_time() - start


def sbr(**lengths):
    return ps.SBR(mcmc_kwargs={"progress_bar": False}, **lengths)


def smallest_ess(draws):
    return min(mixing.bulk_ess(draws[..., term]) for term in range(draws.shape[-1]))


def disagreement(ours, theirs):
    """The largest gap between posterior means, in Monte Carlo errors and in posterior sds."""
    errors = [
        np.hypot(mixing.mean_mcse(ours[..., index]), mixing.mean_mcse(theirs[..., index]))
        for index in range(ours.shape[-1])
    ]
    gaps = np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1)))
    return (gaps / errors).max(), (gaps / ours.std(axis=(0, 1))).max()


def compare(title, X, y):
    ours = BayesianSINDyOptimizer(
        RegularizedHorseshoe(),
        normalize=False,
        systematic_error=0,
        noise_prior=stats.expon(),
        random_state=0,
    ).fit(X, y)  # loads the kernels
    our_seconds = cpu_seconds(ours, X, y)
    posterior = ours.idata_.posterior
    our_draws = np.concatenate([posterior["coef"].values[:, :, 0], posterior["sigma"].values], 2)

    sbr(num_warmup=20, num_samples=20).fit(X, y)  # fills the caches that jax keeps between fits
    compiling = cpu_seconds(sbr(num_warmup=20, num_samples=20), X, y)
    peer = sbr()
    peer_seconds = cpu_seconds(peer, X, y)
    samples = peer.mcmc_.get_samples()
    peer_draws = np.column_stack([samples["beta"][:, 0], samples["sigma"]]).astype(float)[None]
    divergent = np.mean(peer.mcmc_.get_extra_fields()["diverging"])

    our_ess, peer_ess = smallest_ess(our_draws[..., :-1]), smallest_ess(peer_draws[..., :-1])
    our_speed, peer_speed = our_ess / our_seconds, peer_ess / peer_seconds
    bare_speed = peer_ess / (peer_seconds - compiling)
    in_errors, in_sds = disagreement(our_draws, peer_draws)
    spreads = our_draws.std(axis=(0, 1)) / peer_draws.std(axis=(0, 1))
    print(title)
    print(f"  ours  ESS {our_ess:5.0f} in {our_seconds:6.2f} s: {our_speed:8.1f} a second")
    print(
        f"  SBR   ESS {peer_ess:5.0f} in {peer_seconds:6.2f} s: {peer_speed:8.1f} a second "
        f"({bare_speed:.1f} without {compiling:.1f} s of compiling), {divergent:.1%} divergent"
    )
    print(f"  ratio {our_speed / peer_speed:.0f} ({our_speed / bare_speed:.0f} without compiling)")
    print(f"  means within {in_errors:.1f} Monte Carlo errors and {in_sds:.2f} posterior sd")
    print(f"  ratios of sds from {spreads.min():.2f} to {spreads.max():.2f}", flush=True)


def million_rows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1_000_000, 100))
    coef = np.zeros(100)
    coef[:10] = np.linspace(0.1, 1, 10)
    y = X @ coef + rng.standard_normal(len(X))
    for prior in (None, RegularizedHorseshoe()):
        optimizer = BayesianSINDyOptimizer(prior, random_state=0)
        start = time.perf_counter()
        seconds = cpu_seconds(optimizer, X, y)
        exact = np.array_equal(optimizer.coef_ != 0, coef != 0)
        print(
            f"1,000,000 × 100, {prior or 'the default prior'}: {seconds:.1f} CPU s, "
            f"{time.perf_counter() - start:.1f} s elapsed, exactly the true terms: {exact}"
        )


if __name__ == "__main__":
    for problem in problems():
        compare(*problem)
    million_rows()
