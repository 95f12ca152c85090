import numpy as np
import pysindy as ps
import pytest
from scipy.integrate import solve_ivp

from skbsindy.estimators.optimizer import BayesianSINDyOptimizer
from skbsindy.exceptions import MisfitWarning
from skbsindy.priors import RegularizedHorseshoe
from tests.support import noisy

pytestmark = pytest.mark.filterwarnings(
    "error::sklearn.exceptions.ConvergenceWarning",
    "error::skbsindy.exceptions.MisfitWarning",
    "ignore:. axes labeled",  # from within pysindy's weak library
)

LORENZ = [
    {"x0": -10, "x1": 10},
    {"x0": 28, "x1": -1, "x0 x2": -1},
    {"x2": -8 / 3, "x0 x1": 1},
]
FORCED_LORENZ = [{**LORENZ[0], "u0^2": 1}, LORENZ[1], {**LORENZ[2], "u1": -1}]
LINEAR = [{"x0": -0.1, "x1": 2}, {"x0": -2, "x1": -0.1}]
CUBIC = [{"x0^3": -0.1, "x1^3": 2}, {"x0^3": -2, "x1^3": -0.1}]
BURGERS = [{"x0_11": 0.1, "x0x0_1": -1}]


@pytest.fixture(autouse=True)
def _seed_pysindy():
    np.random.seed(0)  # noqa: NPY002 (its ensembles and weak libraries use the global generator)


def solve(rhs, x0, t):
    return solve_ivp(rhs, t[[0, -1]], x0, "LSODA", t, rtol=1e-12, atol=1e-12).y.T


def lorenz(forced=False, step=0.002):
    def rhs(time, state):
        x, y, z = state
        return [
            10 * (y - x) + forced * np.sin(2 * time) ** 2,
            x * (28 - z) - y,
            x * y - 8 / 3 * z - forced * time**2,
        ]

    t = np.arange(0, 10, step)
    u = np.column_stack([np.sin(2 * t), t**2]) if forced else None
    return {"x": solve(rhs, [-8, 8, 27], t), "t": t, "u": u}


def oscillator(power):
    t = np.arange(0, 25, 0.01)
    return {"x": solve(lambda _, x: [[-0.1, 2], [-2, -0.1]] @ x**power, [2, 0], t), "t": t}


def optimizer(**parameters):
    return BayesianSINDyOptimizer(random_state=0, **parameters)


def as_matrix(equations, model):
    return np.array([[eq.get(term, 0) for term in model.get_feature_names()] for eq in equations])


def assert_recovers(model, equations, rtol=0.01):
    np.testing.assert_allclose(model.coefficients(), as_matrix(equations, model), rtol=rtol)


@pytest.mark.parametrize(
    ("record", "equations", "degree", "prior"),
    [
        (lorenz, LORENZ, 2, None),
        (lorenz, LORENZ, 2, RegularizedHorseshoe()),
        (lorenz, LORENZ, 5, None),
        (lambda: lorenz(forced=True), FORCED_LORENZ, 2, None),
        (lambda: oscillator(1), LINEAR, 5, None),
        (lambda: oscillator(3), CUBIC, 5, None),
        (lambda: oscillator(3), CUBIC, 3, RegularizedHorseshoe()),
    ],
)
def test_standard_examples_give_exactly_the_true_terms(record, equations, degree, prior):
    model = ps.SINDy(optimizer(prior=prior), ps.PolynomialLibrary(degree)).fit(**record())
    assert_recovers(model, equations)
    truth = as_matrix(equations, model)
    np.testing.assert_array_equal(model.optimizer.inclusion_probability_ > 0.5, truth != 0)
    # The differencing error is within the stated uncertainty.
    lower, upper = np.quantile(model.optimizer.coef_samples_, [0.001, 0.999], axis=0)
    assert np.all((lower <= truth) & (truth <= upper))


def test_plain_likelihood_takes_differencing_error_for_terms():
    model = ps.SINDy(optimizer(systematic_error=0), ps.PolynomialLibrary(5)).fit(**oscillator(3))
    assert model.complexity > 4


def test_the_error_of_coarser_differences_is_not_taken_for_terms():
    record, library = lorenz(step=0.01), ps.PolynomialLibrary(3)
    model = ps.SINDy(optimizer(), library).fit(**record)
    truth = as_matrix(LORENZ, model)
    np.testing.assert_array_equal(model.coefficients() != 0, truth != 0)
    lower, upper = np.quantile(model.optimizer.coef_samples_, [0.001, 0.999], axis=0)
    assert np.all((lower <= truth) & (truth <= upper))

    fixed = ps.SINDy(optimizer(systematic_error=0.0005), library).fit(**record)
    assert fixed.complexity > 7
    assert np.all(fixed.optimizer.systematic_error_ == 0.0005)
    assert np.all(model.optimizer.systematic_error_ > 0.0005)


def test_sparse_samples_get_a_warning():
    with pytest.warns(MisfitWarning, match=r"too far apart.*% for target\d"):
        ps.SINDy(optimizer()).fit(**lorenz(step=0.05))


@pytest.mark.parametrize("error", ["auto", 0.0005])
@pytest.mark.parametrize("method", [ps.FiniteDifference, ps.SmoothedFiniteDifference])
def test_noisy_states_get_a_warning_that_points_to_the_estimator(method, error):
    record = oscillator(1)
    model = ps.SINDy(optimizer(systematic_error=error), differentiation_method=method())
    assert_recovers(model.fit(noisy(record["x"], 0.002), record["t"]), LINEAR, rtol=0.05)
    with pytest.warns(MisfitWarning, match="Noise in the states.*Use BayesianSINDy"):
        model.fit(noisy(record["x"], 0.1), record["t"])


def test_noisy_states_get_a_warning_in_weak_form():
    record = lorenz(step=0.01)
    library = ps.WeakPDELibrary(ps.PolynomialLibrary(2), spatiotemporal_grid=record["t"], K=200)
    with pytest.warns(MisfitWarning, match="seem to overlap.*BayesianSINDy"):
        ps.SINDy(optimizer(), library).fit(noisy(record["x"], 0.1), record["t"])


def test_the_rest_of_sindy_works_with_nan_rows_and_two_trajectories(capsys):
    record = oscillator(1)
    x, t = record["x"], record["t"]
    differences = ps.FiniteDifference(drop_endpoints=True)
    model = ps.SINDy(optimizer(), differentiation_method=differences)
    assert_recovers(model.fit([x, x / 2], [t, t]), LINEAR)
    assert model.complexity == 4
    assert model.score(x, t) > 0.9999
    np.testing.assert_allclose(model.simulate(x[0], t[:50]), x[:50], atol=1e-3)
    model.print(precision=2)
    assert " ".join(capsys.readouterr().out.split()).startswith("(x0)' = -0.10 x0 + 2.00 x1")


def test_discrete_sindy():
    x = [0.5]
    for _ in range(500):
        x.append(3.6 * x[-1] * (1 - x[-1]))
    model = ps.DiscreteSINDy(optimizer()).fit(np.array(x)[:, None], t=1)
    assert_recovers(model, [{"x0": 3.6, "x0^2": -3.6}], rtol=1e-4)


@pytest.mark.parametrize("option", ["bagging", "library_ensemble"])
def test_ensemble_optimizer(option):
    # Dropping a term at random spoils a fifth of the fits, and the median must outvote those.
    n_models = 3 if option == "bagging" else 25
    inner = optimizer()
    ensemble = ps.EnsembleOptimizer(inner, n_models=n_models, **{option: True})
    model = ps.SINDy(ensemble, ps.PolynomialLibrary(3)).fit(**oscillator(1))
    assert_recovers(model, LINEAR)


def test_pde_library():
    space, t = np.linspace(0, 2 * np.pi, 200), np.linspace(0, 1, 100)
    x, time = np.meshgrid(space, t, indexing="ij")
    field = sum(np.exp(-0.3 * k**2 * time) * np.sin(k * (x - time)) for k in (1, 2, 3))
    library = ps.PDELibrary(
        function_library=ps.PolynomialLibrary(2, include_bias=False),
        derivative_order=2,
        spatial_grid=space,
    )
    model = ps.SINDy(optimizer(), library).fit(field[..., None], t)
    assert_recovers(model, [{"x0_1": -1, "x0_11": 0.3}])


def test_weak_library():
    record = oscillator(3)
    library = ps.WeakPDELibrary(
        function_library=ps.PolynomialLibrary(3), spatiotemporal_grid=record["t"], K=100
    )
    assert_recovers(ps.SINDy(optimizer(), library).fit(**record), CUBIC)


def test_weak_form_of_a_record_that_soon_settles():
    # The windows see little of the rise, so the two terms nearly cancel in every row.
    t = np.linspace(0, 10, 1000)
    library = ps.WeakPDELibrary(ps.PolynomialLibrary(3), spatiotemporal_grid=t, K=200)
    model = ps.SINDy(optimizer(), library).fit(solve(lambda _, x: 2 * x - x**2, [1.5], t), t)
    assert_recovers(model, [{"x0": 2, "x0^2": -1}])


def fit_burgers(n_points, n_windows=None, noise=0.0):
    """Burgers' equation, solved by the Cole-Hopf transform. With windows, in weak form."""
    space, t = np.linspace(0, 2 * np.pi, n_points, endpoint=False), np.linspace(0, 2, 101)
    k = np.fft.rfftfreq(n_points, 1 / n_points)[:, None]
    modes = np.fft.rfft(np.exp(5 * np.cos(space)))[:, None] * np.exp(-0.1 * k**2 * t)
    field = -0.2 * np.fft.irfft(1j * k * modes, axis=0) / np.fft.irfft(modes, axis=0)
    field += noise * field.std() * np.random.default_rng(0).standard_normal(field.shape)
    terms = {"function_library": ps.PolynomialLibrary(2, include_bias=False), "derivative_order": 3}
    if n_windows:
        grid = np.stack(np.meshgrid(space, t, indexing="ij"), axis=-1)
        library = ps.WeakPDELibrary(spatiotemporal_grid=grid, K=n_windows, **terms)
    else:
        library = ps.PDELibrary(spatial_grid=space, **terms)
    return ps.SINDy(optimizer(), library).fit(field[..., None], t)


@pytest.mark.parametrize("n_windows", [None, 200])
def test_differences_in_space_are_not_taken_for_terms(n_windows):
    assert_recovers(fit_burgers(256, n_windows), BURGERS)


def test_burgers_in_weak_form_with_noise():
    with pytest.warns(MisfitWarning, match="seem to overlap"):
        model = fit_burgers(256, n_windows=1000, noise=0.1)
    # The noise shrinks the coefficients, as the warning says, but the terms are right.
    np.testing.assert_array_equal(model.coefficients() != 0, as_matrix(BURGERS, model) != 0)


def test_a_coarse_grid_gets_a_warning_in_weak_form():
    with pytest.warns(MisfitWarning, match="grid is too coarse"):
        fit_burgers(64, n_windows=200)
