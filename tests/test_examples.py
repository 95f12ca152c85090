"""Every example runs, with few draws, and finds the terms that its data were made from."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.estimators.quick import rough_posteriors

pytestmark = [rough_posteriors, pytest.mark.filterwarnings("ignore:.*diverged")]
EXAMPLES = Path(__file__).parents[1] / "examples"
SMALL = {"draws": 50, "chains": 2, "n_jobs": 1}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)


def load(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def terms_of(model):
    return set(model.summary().query("estimate != 0").index)


def predator_prey_terms(prey, predator):
    both = f"{prey} {predator}"
    return {(prey, prey), (prey, both), (predator, predator), (predator, both)}


def pictures():
    return {path.stem for path in Path().glob("*.png")}


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_lynx_hare(capsys):
    model = load("lynx_hare")["main"](**SMALL)
    printed = capsys.readouterr().out
    assert all(text in printed for text in [*model.equations(), "probability"])
    assert pictures() == {"lynx_hare"}


def test_missing_data():
    model = load("missing_data")["main"](**SMALL)
    assert terms_of(model) == predator_prey_terms("prey", "predator")
    assert pictures() == {"missing_data"}


def test_pipeline_search():
    model = load("pipeline_search")["main"](**SMALL)
    assert terms_of(model) == predator_prey_terms("u", "v")


@pytest.mark.slow
def test_pendulum():
    model = load("pendulum")["main"](**SMALL)
    expected = {("angle", "velocity"), ("velocity", "velocity"), ("velocity", "sin(angle)")}
    assert terms_of(model) == expected
    assert pictures() == {"pendulum"}


@pytest.mark.slow
def test_paper_predator_prey():
    models = load("paper_predator_prey")["main"](**SMALL)
    assert terms_of(models["lotka_volterra", "spike_and_slab"]) >= predator_prey_terms("u", "v")
    assert len(pictures()) == len(models) == 4


@pytest.mark.slow
def test_paper_oscillator():
    models = load("paper_oscillator")["main"](**SMALL)
    for model in models.values():
        assert terms_of(model) >= {("u", "u^3"), ("u", "v^3"), ("v", "u^3"), ("v", "v^3")}
    assert len(pictures()) == len(models) == 4


def test_linear_regression():
    example = load("linear_regression")
    assert list(example["model"].coef_ != 0) == list(example["data"].coef != 0)


def test_pysindy_drop_in():
    assert (load("pysindy_drop_in")["model"].coefficients() != 0).sum(axis=1).tolist() == [2, 3, 2]
