"""The released examples and pages run unchanged, and their names take the same arguments."""

import json
import runpy
from functools import partial, wraps
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import numpy as np
import pytest

from skbsindy import BayesianSINDy
from tests.compatibility.frozen import distinct, name_of, run_blocks
from tests.compatibility.signatures import arguments_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::skbsindy.exceptions.ConvergenceWarning",
    "ignore::skbsindy.exceptions.DivergenceWarning",
)
# "auto" is "normal" wherever the records show nothing else.
NEW_DEFAULTS = {
    ("skbsindy:BayesianSINDy", "noise"): "'auto'",
    ("skbsindy:BayesianSINDyOptimizer", "systematic_error"): "'auto'",
}
# These make many fits, start a cluster, or compile libraries of their own.
HEAVY = {
    "mechanisms",
    "networks",
    "noise",
    "paper_oscillator",
    "paper_predator_prey",
    "pendulum",
    "pysindy",
    "scikit-learn",
    "subjects",
    "timing",
    "unknown-laws",
}


@pytest.fixture(autouse=True)
def few_draws_in_an_empty_folder(tmp_path, monkeypatch):
    fit = BayesianSINDy.fit

    @wraps(fit)
    def short_fit(self, *args, **kwargs):
        return fit(self.set_params(draws=50, chains=2), *args, **kwargs)

    monkeypatch.setattr(BayesianSINDy, "fit", short_fit)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def is_heavy(path):
    return path.stem in HEAVY or path.parent.name == "gallery"


def scripts(folder, but=None):
    return [
        pytest.param(path, id=name_of(path), marks=[pytest.mark.slow] if is_heavy(path) else [])
        for path in distinct(f"{folder}/*.py")
        if path.stem != but
    ]


def finds(model, expected):
    return set(model.summary().query("estimate != 0").index) == expected


def finds_predator_prey(model, prey, predator):
    both = f"{prey} {predator}"
    return finds(model, {(prey, prey), (prey, both), (predator, predator), (predator, both)})


def all_include(models, expected):
    return all(model.summary().loc[expected, "estimate"].all() for model in models)


# For each example, whether its result has the terms that its data were made from.
IS_RIGHT = {
    "linear_regression": lambda model: np.flatnonzero(model.coef_).tolist() == [0, 1, 2],
    "lynx_hare": lambda model: all_include([model], [("hare", "hare"), ("lynx", "lynx")]),
    "missing_data": lambda model: finds_predator_prey(model, "prey", "predator"),
    "paper_oscillator": lambda models: all_include(
        models.values(), [("u", "u^3"), ("u", "v^3"), ("v", "u^3"), ("v", "v^3")]
    ),
    "paper_predator_prey": lambda models: all_include(
        [models["lotka_volterra", "spike_and_slab"]],
        [("u", "u"), ("u", "u v"), ("v", "v"), ("v", "u v")],
    ),
    "pendulum": lambda model: finds(
        model, {("angle", "velocity"), ("velocity", "velocity"), ("velocity", "sin(angle)")}
    ),
    "pipeline_search": lambda model: finds_predator_prey(model, "u", "v"),
    "pysindy_drop_in": lambda model: (model.coefficients() != 0).sum(axis=1).tolist() == [2, 3, 2],
}


@pytest.mark.parametrize("path", scripts("examples"))
def test_an_example_finds_its_terms(path):
    names = runpy.run_path(str(path))
    assert IS_RIGHT[path.stem](names["main"]() if "main" in names else names["model"])


@pytest.mark.parametrize("path", scripts("manual", but="backends") + scripts("gallery"))
def test_the_code_of_a_page_runs(path):
    exec(compile(path.read_text("utf-8"), path, "exec"), {"__name__": "__main__"})


@pytest.mark.slow
def test_the_pymc_model_can_be_extended(monkeypatch):
    import pymc as pm

    page = distinct("manual/backends.py")[0]  # the later pages have the same blocks
    monkeypatch.setattr(pm, "sample", partial(pm.sample, 50, tune=100, chains=1, random_seed=0))
    names = run_blocks(page, "tune=2000", "census", "set_initval")
    growth = names["idata"].posterior["coef"].sel(state="u", term="u")
    assert abs(growth.mean() - 1) < 0.1  # the standard deviation of the belief about it
    assert {"z", "sigma", "x0"} <= names["starts"].keys()


@pytest.mark.parametrize("path", distinct("signatures.json"), ids=name_of)
def test_every_released_call_keeps_its_meaning(path):
    for name, released in json.loads(path.read_text()).items():
        current = {each[0]: each for each in arguments_of(resolve_name(name))}
        for place, (argument, kind, default) in enumerate(released):
            assert argument in current, (name, argument)
            _, current_kind, current_default = current[argument]
            assert current_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, argument)
            if kind.startswith("POSITIONAL"):
                assert list(current).index(argument) == place, (name, argument)
            if default is not None:
                allowed = default, NEW_DEFAULTS.get((name, argument), default)
                assert current_default in allowed, (name, argument)
        for argument in current.keys() - {each[0] for each in released}:
            _, kind, default = current[argument]
            assert default is not None or kind.startswith("VAR"), (name, argument)
