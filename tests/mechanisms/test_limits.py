"""Requests that would take minutes or gigabytes, and are refused before the work."""

import numpy as np
import pytest
import sympy

from skbsindy import BayesianSINDy
from skbsindy.estimators import parameters
from skbsindy.libraries import PolynomialLibrary, ReactionLibrary, SymbolicLibrary, symbolic
from skbsindy.model.known import _degree
from tests.reports.by_hand import circle

X = np.random.default_rng(0).uniform(0.1, 0.5, (20, 2))


def reactions(arrow, count):
    pairs = [f"{a} x0 + {b} x1" for a in range(1, 11) for b in range(1, 11)]
    return ReactionLibrary([f"{a} {arrow} {b}" for a in pairs for b in pairs if a < b][:count])


@pytest.mark.parametrize(
    "library",
    [reactions("->", 3001), reactions("<->", 1501), reactions("->", 2000) + reactions("->", 2000)],
)
def test_too_many_reactions(library):
    with pytest.raises(ValueError, match="candidate reactions, and the limit is 3,000"):
        BayesianSINDy(library).fit(X, 1.0)


def test_too_many_formulas_are_refused_unparsed(monkeypatch):
    monkeypatch.delattr(symbolic, "parse")
    terms = [f"x0/({i} + x0)" for i in range(100_000)]
    with pytest.raises(ValueError, match="100,000 entries, and the limit is 10,000"):
        SymbolicLibrary(terms).fit(X)
    with pytest.raises(ValueError, match="5,000 terms, and the limit is 500"):
        BayesianSINDy(PolynomialLibrary(1) + SymbolicLibrary(terms[:5000])).fit(X, 1.0)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (" + ".join(f"x0^0.{i}*..." for i in range(10, 44)), "over 500 terms"),
        ("*".join(["(x0 + ...)"] * 34), "times another"),
    ],
    ids=["sum", "product"],
)
def test_many_sought_parts(formula, message):
    with pytest.raises(ValueError, match=message):
        BayesianSINDy(PolynomialLibrary(6), known={"x0": formula}).fit(X, 1.0)


def test_a_high_power_with_a_stabilizer():
    with pytest.raises(ValueError, match="degree 200, and a numeric stabilizer takes at most 100"):
        BayesianSINDy(SymbolicLibrary(["(x0 + x1 + 1)^200"]), stabilizer=1e-3).fit(X, 1.0)


@pytest.mark.parametrize("text", ["1", "u", "x", "sin(u)*x*y", "(x + u)**2*(y**3 + x)**2 + y"])
def test_the_degree_is_sympys(text):
    term, states = sympy.sympify(text), list(sympy.symbols("x y"))
    assert _degree(term, states) == term.as_poly(*states).total_degree()


def test_too_many_subjects_are_refused_unstated(monkeypatch):
    monkeypatch.delattr(parameters, "read_statement")
    model = BayesianSINDy(known={"x0": "-k*x0"}, parameters={"k": (0.1, 1)}, varying=["k"])
    with pytest.raises(ValueError, match=r"101 trajectories.*Use fewer draws, chains or"):
        model.set_params(chains=1000).fit([X[:, 0]] * 101, 1.0)


def test_a_score_at_times_in_the_wrong_unit():
    with pytest.raises(ValueError, match="has the unit and the origin of the fitted times"):
        circle().score(X, 1e6 * np.arange(len(X)))
