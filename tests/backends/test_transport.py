"""The maps of the importance proposal have the inverses and the slopes that its weights rely on."""

import numpy as np
from numpy.testing import assert_allclose

from skbsindy._budget import Budget
from skbsindy.backends.transport import NoiseTransport, model_at, skewed, unskewed
from skbsindy.choices.likelihood import choose_likelihood
from tests.likelihoods.test_density import central_differences
from tests.support import lotka_volterra, noisy, problem_of, solve


def test_the_skew():
    widths = np.array([0.01, 0.3, 0.7])
    normal = np.outer(np.linspace(-6, 6, 25), widths)
    offsets, step = skewed(normal, widths), 1e-6 * widths
    back, log_slopes = unskewed(offsets, widths)
    assert_allclose(back, normal, atol=1e-9)
    differences = (unskewed(offsets + step, widths)[0] - unskewed(offsets - step, widths)[0]) / 2
    assert_allclose(np.exp(log_slopes), differences / step, rtol=1e-5)


def test_the_map_widens_the_coefficients_where_there_is_more_process_noise():
    t = np.linspace(0, 24, 150)
    X = noisy(solve(lotka_volterra, [10, 5], t), 0.05)
    landscape = choose_likelihood(problem_of(X, t, process_noise=True))
    mode, transport = landscape.modes[0], NoiseTransport(landscape, Budget())
    candidate = model_at(landscape, mode).candidate(mode.support)
    positions = np.tile(mode.position, (2, 1))
    positions[:, -2:] += [[-1], [1]]

    back, log_stretches = transport.inverse(candidate, transport.forward(candidate, positions))
    assert_allclose(back, positions, atol=1e-9)
    assert log_stretches[1] > log_stretches[0]
    for position, log_stretch in zip(positions, log_stretches, strict=True):
        slopes = central_differences(
            lambda x: transport.forward(candidate, x[None])[0], position, 1e-6
        )
        assert_allclose(np.linalg.slogdet(slopes)[1], log_stretch, atol=1e-5)
