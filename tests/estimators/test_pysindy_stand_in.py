"""The attributes and arguments that let BayesianSINDy stand in for pysindy.SINDy."""

import numpy as np
import pysindy as ps
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline, interp1d
from sklearn.exceptions import NotFittedError

from skbsindy import BayesianSINDy
from skbsindy.exceptions import DivergenceWarning
from tests.estimators.quick import forced, predator_prey, quick, rough_posteriors

pytestmark = rough_posteriors
ATTRIBUTES = ["complexity", "feature_names", "n_control_features_", "n_output_features_"]
SCIPY_INTEGRATORS = ["solve_ivp", "odeint"]
X, T = predator_prey()
TIMES = np.linspace(0, 2, 9)
# odeint's own tolerance is 1.5e-8 a step, and these paths take up to some hundred steps.
RTOL = 1e-5


def pysindy_twin(model, *record, **options):
    # At a threshold of 0, STLSQ counts its zero intercept in the complexity.
    twin = ps.SINDy(ps.STLSQ(threshold=1e-9)).fit(*record, **options)
    twin.optimizer.coef_ = model.coef_
    return twin


@pytest.fixture(scope="module")
def model():
    return quick().fit(X, T)


@pytest.fixture(scope="module")
def driven():
    """Exactly x' = -x + 2 u."""
    states, t, u = forced()
    fit = quick().fit(states, t, u=u)
    fit.coef_ = np.array([[0.0, -1, 2, 0, 0, 0]])
    return fit


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_attribute_has_pysindys_value(name, model, driven):
    states, t, u = forced()
    assert getattr(model, name) == getattr(pysindy_twin(model, X, T), name)
    assert getattr(driven, name) == getattr(pysindy_twin(driven, states, t, u=u), name)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_attribute_needs_a_fit(name):
    with pytest.raises(NotFittedError):
        getattr(BayesianSINDy(), name)


def test_the_states_can_be_passed_as_lowercase_x(model):
    assert_array_equal(quick().fit(x=X, t=T).coef_, model.coef_)
    assert_array_equal(model.predict(x=X), model.predict(X))
    assert model.score(x=X, t=T) == model.score(X, T)
    with pytest.raises(TypeError, match="'x'"):
        model.predict(X, x=X)


@pytest.mark.parametrize(
    "options",
    [
        {"integrator": "solve_ivp"},
        {"integrator": "odeint"},
        {"integrator_kws": {"method": "RK23", "rtol": 1e-2}},
        {"integrator": "odeint", "integrator_kws": {"rtol": 1e-2}},
    ],
    ids=str,
)
def test_an_integrator_gives_pysindys_path(options, model):
    expected = pysindy_twin(model, X, T).simulate(X[0], TIMES, **options)
    assert_allclose(model.simulate(X[0], TIMES, **options), expected, rtol=1e-9)


@pytest.mark.parametrize("integrator", SCIPY_INTEGRATORS)
@pytest.mark.parametrize("t", [[2, 1, 0], [1, 0, 2, 1], [2, 0, 1], [2, 2, 0], [1]], ids=str)
def test_every_integrator_reads_the_times_alike(integrator, t, model):
    path = model.simulate(X[0], t, integrator=integrator)
    assert_allclose(path, model.simulate(X[0], t), rtol=RTOL)


@pytest.mark.parametrize("integrator", SCIPY_INTEGRATORS)
@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
def test_a_path_is_nan_from_where_it_blows_up(integrator):
    states, t, u = forced()
    fit = quick().fit(states, t, u=u)
    fit.coef_ = np.array([[0.0, 0, 0, 1, 0, 0]])  # x' = x², so x = 1 / (1 - t)
    with pytest.warns(DivergenceWarning, match="2 of the 4 rows"):
        path = fit.simulate([1], [0, 0.5, 1.5, 2], u=[0], integrator=integrator)
    assert_allclose(path[:, 0], [1, 2, np.nan, np.nan], rtol=RTOL)


@pytest.mark.parametrize("integrator", [None, *SCIPY_INTEGRATORS])
@pytest.mark.parametrize(
    ("u", "interpolator", "keywords"),
    [
        (TIMES[:, None] ** 2, CubicSpline, None),
        (TIMES[:, None] ** 2, interp1d, {"kind": "quadratic", "axis": 0}),
        (TIMES**2, interp1d, {"kind": "quadratic"}),
    ],
    ids=["spline", "column", "flat"],
)
def test_an_interpolator_draws_the_inputs(integrator, u, interpolator, keywords, driven):
    # Both reproduce u = t², which straight lines miss by 1/64.
    path = driven.simulate([4], TIMES, u, integrator, interpolator, None, keywords)
    assert_allclose(path[:, 0], 2 * TIMES**2 - 4 * TIMES + 4, rtol=RTOL)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"integrator": "euler"}, ValueError, "integrator must be"),
        ({"integrator_kws": "LSODA"}, TypeError, "integrator_kws must be a dict"),
        ({"integrator_kws": {"t_eval": TIMES}}, ValueError, "cannot hold .'t_eval'."),
        ({"integrator": "odeint", "integrator_kws": {"method": "BDF"}}, ValueError, "always LSODA"),
        ({"interpolator": "cubic"}, TypeError, "set input_interpolation"),
        ({"interpolator_kws": {"axis": 0}}, TypeError, "goes with interpolator="),
        ({"interpolator": interp1d}, ValueError, "along axis 0"),
    ],
)
def test_a_bad_argument_of_simulate_is_named(options, error, message, driven):
    with pytest.raises(error, match=message):
        driven.simulate([4], TIMES, TIMES[:, None], **options)
