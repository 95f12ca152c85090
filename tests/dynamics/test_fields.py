"""The emitted fields, against their formulas in NumPy and against finite differences."""

import itertools

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from skbsindy.libraries import Counts, Terms, variable
from skbsindy.libraries.expressions import FUNCTIONS, Maximum, Minimum, apply
from skbsindy.numerics.compilation import Vector, kernel, pointer_to
from skbsindy.numerics.dynamics import DenseDynamics, SparseDynamics
from tests.likelihoods.test_density import central_differences
from tests.process.fresh import run_fresh

TIME = 0.3
# A central difference is then good to about 1e-9 of the values.
STEP = 1e-5


def from_python(field):
    evaluate, evaluate_adjoint = field.evaluate, field.evaluate_adjoint

    @kernel
    def both(x: Vector, piece: Vector, p: Vector, weights: Vector, f: Vector, by: Vector) -> None:
        at = pointer_to(x), pointer_to(piece), TIME, pointer_to(p)
        evaluate(at[0], at[1], at[2], at[3], pointer_to(f))
        by_point, gradient = pointer_to(by), pointer_to(by[len(x) :])
        evaluate_adjoint(at[0], at[1], at[2], at[3], pointer_to(weights), by_point, gradient)

    def run(point, piece, parameters, weights):
        slope, gradients = np.empty(field.size), np.zeros(field.size + field.n_parameters)
        both(point, piece, parameters, weights, slope, gradients)
        return slope, gradients

    return run


def check_fields(expressions, counts, conserved=(), cells=None):
    """Compare both fields and their adjoints at a random point. `cells` makes them sparse."""
    rng, n = np.random.default_rng(0), counts.n_states
    x, named = rng.uniform(0.3, 0.7, n), rng.uniform(1.2, 1.8, counts.n_parameters)
    coef, q, root = rng.normal(size=(n, len(expressions))), rng.random(n), rng.normal(size=(n, n))
    coef *= cells is None or np.isin(np.arange(coef.size), cells).reshape(coef.shape)
    links = np.column_stack([rng.random((n, 2)), np.zeros(n)])
    cubics = 0.3 * rng.random((4, len(counts.driven)))
    driven, piece = TIME ** np.arange(4) @ cubics, np.append(1.0, cubics)
    terms = Terms(tuple(expressions), ("",) * len(expressions), counts.size)

    def mean_slope(x):
        inputs, time = np.split(driven, [counts.n_inputs])
        return coef @ terms.evaluate(np.concatenate([x, inputs, named, time]))

    covariance, sums = root @ root.T, np.reshape(conserved, (-1, n))
    noise = np.diag(q**2 * (links[:, 0] + links[:, 1] * x**2))
    noise -= noise @ sums.T @ np.linalg.pinv(sums @ noise @ sums.T) @ sums @ noise
    product = central_differences(mean_slope, x, STEP).T @ covariance
    expected = np.append(mean_slope(x), product + product.T + noise)

    if cells is None:
        dynamics = DenseDynamics(tuple(expressions), counts, 0, conserved)
    else:
        dynamics = SparseDynamics(tuple(expressions), counts, cells, conserved)
    parameters = np.concatenate([dynamics.parameters(coef, named), q, links], axis=None)
    for field in dynamics.state_field, dynamics.moment_field:
        check_field(field, np.append(x, covariance), piece, parameters, expected)


def check_field(field, point, piece, parameters, expected):
    run, size = from_python(field), field.size
    weights = np.random.default_rng(1).normal(size=size)
    slope, gradients = run(point[:size], piece, parameters, weights)
    assert_allclose(slope, expected[:size], atol=1e-6 * np.abs(expected).max())

    def weighted(free):
        moved = np.append(free[size:], parameters[field.n_parameters :])
        return weights @ run(free[:size], piece, moved, weights)[0]

    free = np.append(point[:size], parameters[: field.n_parameters])
    differences = central_differences(weighted, free, STEP)
    assert_allclose(gradients, differences, atol=1e-6 * np.abs(differences).max())


def quadratic(n_states):
    factors = [sympy.S.One, *map(variable, range(n_states))]
    return [a * b for a, b in itertools.combinations_with_replacement(factors, 2)]


# Vectors of 3 and 5 fill no register, and the fields of 5 states are too large to be inlined.
@pytest.mark.parametrize("n_states", [1, 3, 5])
def test_a_polynomial_field_has_its_formula_for_any_number_of_lanes(n_states):
    check_fields(quadratic(n_states), Counts(n_states))


# With 9 states the rows of the covariance are an emitted loop.
@pytest.mark.parametrize("n_states", [3, 9])
def test_a_sparse_field_has_its_formula_though_a_state_has_no_term(n_states):
    terms = quadratic(n_states)
    cells = np.random.default_rng(0).choice((n_states - 1) * len(terms), 3 * n_states, False)
    check_fields(terms, Counts(n_states), cells=sorted(cells.tolist()))


def test_a_sparse_field_takes_inputs_parameters_and_conserved_sums():
    x, y, z, u, k, t = map(variable, range(6))
    terms = [x * u, y / (k + x), z**k * t, sympy.sin(t), k]
    counts = Counts(3, n_inputs=1, n_parameters=1, timed=True)
    check_fields(terms, counts, ((1.0, 1.0, 0.0),), cells=[0, 1, 6, 7, 8, 12, 14])


def test_the_noise_is_conditioned_on_conserved_sums_even_if_one_follows_from_the_others():
    sums = (1.0, 1.0, 0.0, 0.0), (0.0, 1.0, 2.0, 0.0), (1.0, 2.0, 2.0, 0.0)
    check_fields([variable(0) * variable(1), variable(2)], Counts(4), sums)


def test_inputs_parameters_and_the_time_reach_their_terms_and_a_state_may_be_in_none():
    x, _, u, k, t = map(variable, range(5))
    terms = [x * u, x / (k + x), x**k * t, sympy.sin(t), k]
    check_fields(terms, Counts(2, n_inputs=1, n_parameters=1, timed=True))


def test_every_function_has_two_derivatives_even_of_what_sympy_takes_for_complex():
    x, k = variable(0), variable(1)
    arguments = x, sympy.sqrt(x) - 0.1, 0.1 / x, x**k - 0.01, Maximum(sympy.log(x), x / 2)
    terms = [apply(name, argument) for name in FUNCTIONS for argument in arguments]
    powers = [x**each for each in (-3, 7, 70, sympy.Rational(-1, 2), sympy.Rational(3, 2), 2.5)]
    check_fields([*terms, *powers, Minimum(x, k), 2**x], Counts(1, n_parameters=1))


def test_the_fields_hold_on_a_processor_with_the_narrowest_lanes_and_no_fused_products():
    script = f"from {__name__} import *; check_fields(quadratic(3), Counts(3))"
    run_fresh(script, NUMBA_CPU_NAME="generic")
