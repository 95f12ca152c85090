import numpy as np
import pysindy as ps
import pytest
from sklearn.linear_model import Ridge

from skbsindy.libraries import copy_unfitted

T = np.linspace(0, 3, 30)
X = np.c_[np.sin(T), np.exp(T)]


@pytest.mark.parametrize(
    "method",
    [
        ps.SmoothedFiniteDifference(order=6, smoother_kws={"window_length": 7}),
        ps.SINDyDerivative(kind="finite_difference", k=2),
        ps.SpectralDerivative(),
    ],
    ids=lambda method: type(method).__name__,
)
def test_a_copied_differentiator_gives_the_same_derivatives(method):
    expected = method(X, T)
    twin = copy_unfitted(method)
    assert not hasattr(twin, "smoothed_x_")
    np.testing.assert_array_equal(twin(X, T), expected)


def test_an_order_given_through_set_params_takes_effect_in_the_copy():
    twin = copy_unfitted(ps.FiniteDifference().set_params(order=np.int64(6)))
    np.testing.assert_array_equal(twin(X, T), ps.FiniteDifference(order=6)(X, T))


def test_a_copied_library_is_unfitted_and_shares_no_member():
    library = (ps.CustomLibrary([lambda x: x**3]) + ps.IdentityLibrary()).fit(X)
    twin = copy_unfitted(library)
    assert not any(hasattr(part, "n_features_in_") for part in (twin, *twin.libraries))
    assert twin.fit(X[:, :1]).get_feature_names() == ["f0(x0)", "x0"]
    assert library.transform(X).shape == (30, 4)


def test_other_values_are_cloned_or_deep_copied():
    known = {"x": {"y": 1.0}}
    ridge, twin, nothing = copy_unfitted([Ridge(3).fit(X, T), known, None])
    assert (ridge.alpha, hasattr(ridge, "coef_"), nothing) == (3, False, None)
    assert twin == known
    assert twin["x"] is not known["x"]
