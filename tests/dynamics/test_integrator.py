import numpy as np
import pytest

from skbsindy import SymbolicLibrary
from skbsindy.exceptions import DivergenceWarning
from skbsindy.forecasts.paths import Simulator, simulate
from skbsindy.likelihoods import Density, Likelihood
from tests.support import LOTKA_VOLTERRA, lotka_volterra, problem_of, solve

X0 = np.array([10.0, 5.0])


def solution(n_rows, t_max, tolerance):
    t = np.linspace(0, t_max, n_rows)
    exact = solve(lotka_volterra, X0, t)
    likelihood = Likelihood(problem_of(exact, t), filtered=False, tolerance=tolerance)
    likelihood.coef[:], likelihood.starts[:], likelihood.sigma[:] = LOTKA_VOLTERRA, X0, 1.0
    likelihood.evaluate()
    return np.abs(likelihood.work.residuals).max(), likelihood


def test_the_error_falls_with_the_fifth_power_of_the_step():
    def error(n_steps):
        t = np.linspace(0, 4, n_steps + 1)
        logistic = 1 / (1 + np.outer(np.exp(-t), [9, 3]))
        # The tolerance is so loose that each interval is one step.
        likelihood = Likelihood(problem_of(logistic, t), filtered=False, tolerance=1e6)
        likelihood.coef[:] = [[0, 1, 0, -1, 0, 0], [0, 0, 1, 0, 0, -1]]
        likelihood.starts[:], likelihood.sigma[:] = logistic[0], 1.0
        likelihood.evaluate()
        assert likelihood.n_steps == n_steps
        return np.abs(likelihood.work.residuals).max()

    assert round(np.log2(error(64) / error(128))) == 5


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_the_error_is_within_the_sum_of_those_allowed_to_each_step(tolerance):
    error, likelihood = solution(6, 6.0, tolerance)
    assert error < likelihood.n_steps * 2 * tolerance * likelihood.problem.sizes.spread.max()


@pytest.mark.parametrize(("term", "coefficient", "stiff"), [(3, 1.0, False), (1, -1e9, True)])
def test_a_blow_up_or_stiffness_gives_zero_likelihood(term, coefficient, stiff):
    _, likelihood = solution(20, 10.0, 1e-6)
    likelihood.coef[:] = 0
    likelihood.coef[0, term] = coefficient
    assert likelihood.evaluate(with_gradient=True) == -np.inf
    assert likelihood.ran_out_of_steps() == stiff


def test_simulate_runs_backwards_and_in_any_order():
    _, likelihood = solution(20, 10.0, 1e-6)
    t = np.linspace(0, 5, 7)
    exact = solve(lotka_volterra, X0, t)
    for order in [6, 5, 3, 0], [2, 0, 5, 2, 1]:
        start = exact[6 if order[0] == 6 else 0]
        path = simulate(likelihood.problem, LOTKA_VOLTERRA, start, t[order], None)
        np.testing.assert_allclose(path, exact[order], rtol=1e-7)


def test_simulate_reports_where_the_solution_blows_up():
    _, likelihood = solution(20, 10.0, 1e-6)
    squared = np.zeros((2, 6))
    squared[0, 3] = 1
    with pytest.warns(DivergenceWarning, match="1 of the 3 rows"):
        path = simulate(likelihood.problem, squared, np.ones(2), np.array([0, 0.5, 2]), None)
    np.testing.assert_allclose(path, [[1, 1], [2, 1], [np.nan, np.nan]], rtol=1e-7)


class TestEveryKindOfTerm:
    terms = (
        "sin(x)*w",
        "x/(1 + x)",
        "sqrt(x)",
        "abs(x - 1.3)",
        "exp(-x/3)",
        "tanh(w)/x^2",
        "x^1.5",
    )
    coef = np.array([[0.4, -0.3, 0.2, -0.5, 0.3, 0.1, -0.1]])

    @staticmethod
    def input(t):
        return np.cos(2 * t)

    @classmethod
    def rhs(cls, t, state):
        (x,), w = state, cls.input(t)
        values = [
            np.sin(x) * w,
            x / (1 + x),
            x**0.5,
            abs(x - 1.3),
            np.exp(-x / 3),
            np.tanh(w) / x**2,
        ]
        return cls.coef @ [*values, x**1.5]

    @pytest.fixture(scope="class")
    @classmethod
    def problem(cls):
        t = np.linspace(0, 4, 9)
        X, library = solve(cls.rhs, [2.0], t), SymbolicLibrary(list(cls.terms))
        return problem_of(X, t, library, u=cls.input, names=["x", "w"])

    @pytest.mark.parametrize("first", [0, -1])
    def test_the_solution_matches_scipy_in_both_directions(self, problem, first):
        (record,) = problem.records.trajectories
        simulator = Simulator(
            problem, record.t[first], record.t, record.inputs, noisy=False, tolerance=1e-10
        )
        path = simulator.path(self.coef, record.y[first], None, np.random.default_rng(0))
        np.testing.assert_allclose(path, record.y, rtol=1e-6)

    def test_the_second_derivatives_give_the_filter_its_gradient(self, problem):
        density = Density(problem, filtered=True, tolerance=1e-10)
        beta = problem.coefficients.beta(1.1 * self.coef)
        position = density.position(beta, np.array([0.05]), np.array([0.05]))
        steps = 1e-6 * np.eye(len(position))
        differences = [(density(position + h) - density(position - h)) / 2e-6 for h in steps]
        np.testing.assert_allclose(density.with_gradient(position)[1], differences, 1e-4, 1e-4)
