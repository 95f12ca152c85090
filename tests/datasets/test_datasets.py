import numpy as np
import pytest

from skbsindy.datasets import (
    load_lynx_hare,
    make_cubic_oscillator,
    make_lotka_volterra,
    make_sparse_regression,
)
from skbsindy.libraries import PolynomialLibrary

GENERATORS = [make_lotka_volterra, make_cubic_oscillator, make_sparse_regression]


def test_lynx_hare_has_the_published_figures():
    data = load_lynx_hare()
    assert data.feature_names == ["hare", "lynx"]
    np.testing.assert_array_equal(data.t, np.arange(1900.0, 1921.0), strict=True)
    np.testing.assert_array_equal(data.X[[0, 3, 20]], [[30, 4], [77.4, 35.2], [24.7, 8.6]])
    np.testing.assert_allclose(data.X.sum(axis=0), [715.7, 423.5])
    assert "Hewitt" in data.DESCR


def test_lotka_volterra_keeps_its_first_integral():
    u, v = make_lotka_volterra().X_true.T
    invariant = 0.075 * u - 1.5 * np.log(u) + 0.1 * v - np.log(v)
    np.testing.assert_allclose(invariant, invariant[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "start", "field"),
    [
        (make_lotka_volterra, (10, 5), lambda u, v: (u - u * v / 10, 0.075 * u * v - 1.5 * v)),
        (
            make_cubic_oscillator,
            (2, 0),
            lambda u, v: (-(u**3) / 10 - 2 * v**3, 2 * u**3 - v**3 / 10),
        ),
    ],
)
def test_coef_is_the_field_that_the_true_path_follows(make, start, field):
    data = make(4001, t_max=1)
    slopes = PolynomialLibrary(data.degree).fit_transform(data.X_true) @ data.coef.T
    np.testing.assert_array_equal(data.X_true[0], start)
    np.testing.assert_allclose(slopes.T, field(*data.X_true.T), atol=1e-12)
    differences = np.gradient(data.X_true, data.t, axis=0, edge_order=2)
    np.testing.assert_allclose(differences, slopes, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "residuals", "sd"),
    [
        (make_lotka_volterra, lambda data: np.log(data.X / data.X_true), 0.1),
        (make_cubic_oscillator, lambda data: data.X - data.X_true, 0.02),
        (make_sparse_regression, lambda data: data.y - data.X[:, :3] @ [0.3, 0.2, -0.3], 0.5),
    ],
)
def test_noise_has_the_stated_size(make, residuals, sd):
    errors = residuals(make(5000, random_state=0)) / sd
    assert abs(errors.mean()) < 4 / np.sqrt(errors.size)
    assert abs(errors.std() - 1) < 4 / np.sqrt(2 * errors.size)


@pytest.mark.parametrize("make", GENERATORS)
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_the_seed_decides_the_data(make, seed):
    first, again, other = (make(random_state=seed(n)).X for n in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_samples", 1), ("n_samples", 2.5), ("noise", -1), ("noise", np.nan), ("t_max", np.inf)],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        make_lotka_volterra(**{name: value})
