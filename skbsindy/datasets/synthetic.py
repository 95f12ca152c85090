"""Seeded generators of data whose true equations are known."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils import Bunch, check_scalar

from skbsindy._typing import Floats

_CREDIT = "A case of Hirsh, Barajas-Solano and Kutz, R. Soc. Open Sci. 9:211823 (2022)."


def make_lotka_volterra(
    n_samples: int = 50, *, t_max: float = 24, noise: float = 0.1, random_state: Any = None
) -> Bunch:
    """Observe u' = u - 0.1 u v, v' = -1.5 v + 0.075 u v from (10, 5), with lognormal noise.

    Parameters
    ----------
    n_samples : int, default=50
        Number of evenly spaced times, from 0 to `t_max`.
    t_max : float, default=24
        The last time.
    noise : float, default=0.1
        Standard deviation of the noise on the logarithm of each state.
    random_state : int, numpy Generator or RandomState, optional
        Seed of the noise.

    Returns
    -------
    Bunch
        ``X`` and the noise-free ``X_true`` (n_samples, 2); ``t``; the true ``coef`` (2, 6) in the
        order of ``PolynomialLibrary(degree)``; ``degree``; ``feature_names``; ``DESCR``.
    """
    errors = _errors(n_samples, 2, noise, np.random.default_rng(random_state))
    equations = [{"u": 1.0, "u v": -0.1}, {"v": -1.5, "u v": 0.075}]
    truth = _solve(equations, degree=2, x0=(10.0, 5.0), n_samples=n_samples, t_max=t_max)
    return Bunch(
        X=truth.X_true * np.exp(errors),
        **truth,
        DESCR="Lotka-Volterra: u' = u - 0.1 u v, v' = -1.5 v + 0.075 u v from (10, 5), "
        f"with lognormal noise of {noise}.\n{_CREDIT}",
    )


def make_cubic_oscillator(
    n_samples: int = 101, *, t_max: float = 20, noise: float = 0.02, random_state: Any = None
) -> Bunch:
    """Observe u' = -0.1 u³ - 2 v³, v' = 2 u³ - 0.1 v³ from (2, 0), with normal noise.

    Parameters
    ----------
    n_samples : int, default=101
        Number of evenly spaced times, from 0 to `t_max`.
    t_max : float, default=20
        The last time.
    noise : float, default=0.02
        Standard deviation of the noise on each state.
    random_state : int, numpy Generator or RandomState, optional
        Seed of the noise.

    Returns
    -------
    Bunch
        ``X`` and the noise-free ``X_true`` (n_samples, 2); ``t``; the true ``coef`` (2, 10) in the
        order of ``PolynomialLibrary(degree)``; ``degree``; ``feature_names``; ``DESCR``.
    """
    errors = _errors(n_samples, 2, noise, np.random.default_rng(random_state))
    equations = [{"u^3": -0.1, "v^3": -2.0}, {"u^3": 2.0, "v^3": -0.1}]
    truth = _solve(equations, degree=3, x0=(2.0, 0.0), n_samples=n_samples, t_max=t_max)
    return Bunch(
        X=truth.X_true + errors,
        **truth,
        DESCR="Damped cubic oscillator: u' = -0.1 u^3 - 2 v^3, v' = 2 u^3 - 0.1 v^3 from (2, 0), "
        f"with normal noise of {noise}.\n{_CREDIT}",
    )


def make_sparse_regression(
    n_samples: int = 400, *, noise: float = 0.5, random_state: Any = None
) -> Bunch:
    """Draw y = 0.3 x0 + 0.2 x1 - 0.3 x2 + noise, among ten standard normal features.

    Parameters
    ----------
    n_samples : int, default=400
        Number of rows.
    noise : float, default=0.5
        Standard deviation of the normal noise on y.
    random_state : int, numpy Generator or RandomState, optional
        Seed of the features and the noise.

    Returns
    -------
    Bunch
        ``X`` (n_samples, 10); ``y`` (n_samples,); the true ``coef`` (10,); ``DESCR``.
    """
    rng = np.random.default_rng(random_state)
    errors = _errors(n_samples, 1, noise, rng)[:, 0]
    coef = np.array([0.3, 0.2, -0.3] + 7 * [0.0])
    X = rng.standard_normal((n_samples, coef.size))
    return Bunch(
        X=X,
        y=X @ coef + errors,
        coef=coef,
        DESCR="Sparse regression: y = 0.3 x0 + 0.2 x1 - 0.3 x2 among ten standard normal "
        f"features, with normal noise of {noise}.\n{_CREDIT}",
    )


def _errors(n_samples: int, n_columns: int, noise: float, rng: np.random.Generator) -> Floats:
    check_scalar(n_samples, "n_samples", Integral, min_val=2)
    if not (isinstance(noise, Real) and 0 <= noise < np.inf):
        raise ValueError(f"noise must be a finite number of at least 0, not {noise!r}.")
    return noise * rng.standard_normal((n_samples, n_columns))


def _solve(
    equations: list[dict[str, float]],
    degree: int,
    x0: tuple[float, float],
    n_samples: int,
    t_max: float,
) -> Bunch:
    """Integrate polynomial equations in u and v, each given as {term: coefficient}."""
    if not (isinstance(t_max, Real) and 0 < t_max < np.inf):
        raise ValueError(f"t_max must be a finite number above 0, not {t_max!r}.")
    names = ["u", "v"]
    monomials = PolynomialFeatures(degree).fit([x0])
    terms, powers = monomials.get_feature_names_out(names), monomials.powers_
    coef = np.array([[equation.get(term, 0.0) for term in terms] for equation in equations])
    t = np.linspace(0, t_max, n_samples)
    solution = solve_ivp(
        lambda _, x: coef @ np.prod(x**powers, axis=1),
        (0, t_max),
        x0,
        method="DOP853",
        t_eval=t,
        rtol=1e-12,
        atol=1e-12,
    )
    return Bunch(t=t, X_true=solution.y.T.copy(), coef=coef, degree=degree, feature_names=names)
