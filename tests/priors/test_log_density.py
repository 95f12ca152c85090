"""Each prior's log density, against its definition in scipy's distributions."""

import numpy as np
import pytest
from scipy import stats

from skbsindy import Horseshoe, Laplace, Normal, RegularizedHorseshoe, SpikeAndSlab

RNG, COMPLEXITIES = np.random.default_rng(0), np.zeros(3)
SHAPE = 2, 5, len(COMPLEXITIES)
BETA, INCLUDED = 0.2 * RNG.standard_normal(SHAPE), RNG.random(SHAPE) < 0.5


def log_density_of_log(distribution, value):
    return distribution.logpdf(value) + np.log(value)


@pytest.mark.parametrize(("prior", "family"), [(Normal(), stats.norm), (Laplace(), stats.laplace)])
def test_the_dense_priors(prior, family):
    variances = prior.sample_variances(10, COMPLEXITIES, RNG).reshape(SHAPE)
    found = prior.log_density(BETA, variances, {}, COMPLEXITIES)
    np.testing.assert_allclose(found, family.logpdf(BETA).sum(axis=-1))


@pytest.mark.parametrize(("slab", "family"), [("normal", stats.norm), ("laplace", stats.laplace)])
@pytest.mark.parametrize(("spike", "share"), [(0.0, 0.0), (0.0, 0.3), (0.01, 0.3)])
def test_the_spike_and_slab(slab, family, spike, share):
    prior = SpikeAndSlab(0.2, slab=slab, spike_scale=spike, weak_share=share)
    beta, variances = np.where(INCLUDED, BETA, spike * BETA), np.where(INCLUDED, 1, spike**2)
    present = 0.2 * ((1 - share) * family.pdf(beta) + share * family.pdf(beta, scale=0.05))
    absent = 0.8 * (stats.norm.pdf(beta, scale=spike) if spike else 1)
    expected = np.log(np.where(INCLUDED, present, absent)).sum(axis=-1)
    np.testing.assert_allclose(prior.log_density(beta, variances, {}, COMPLEXITIES), expected)


@pytest.mark.parametrize("prior", [Horseshoe(0.3), RegularizedHorseshoe(0.3, nu=3, s=0.7)])
def test_the_horseshoes(prior):
    local, (tau, c) = RNG.lognormal(size=SHAPE), RNG.lognormal(size=(2, *SHAPE[:2]))
    variances = (tau[..., None] * local) ** 2
    expected = log_density_of_log(stats.halfcauchy(scale=0.3), tau)
    expected += log_density_of_log(stats.halfcauchy, local).sum(axis=-1)
    if isinstance(prior, RegularizedHorseshoe):
        variances *= c[..., None] ** 2 / (c[..., None] ** 2 + variances)
        expected += log_density_of_log(stats.invgamma(1.5, scale=1.5 * 0.7**2), c**2)
    expected += stats.norm.logpdf(BETA, scale=np.sqrt(variances)).sum(axis=-1)
    found = prior.log_density(BETA, variances, {"tau": tau, "c": c}, COMPLEXITIES)
    np.testing.assert_allclose(found, expected)
