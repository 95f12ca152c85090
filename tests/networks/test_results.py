"""All that reads a fit gives the same from packed draws as from whole ones."""

import copy
import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skbsindy
from skbsindy import BayesianSINDy, in_original_units
from skbsindy.model.packing import Packing
from skbsindy.results.diagnostics import Assessment
from tests.networks.records import MATRIX, N_STATES, TIMES, chain, fitted_chain
from tests.support import N_STANDARD_ERRORS

ROWS = chain(seed=5)[0]


def printed(model):
    model.print(file=(text := io.StringIO()))
    return text.getvalue()


def results(model):
    return {
        "samples": model.coef_samples_,
        "idata": model.idata_.posterior["coef"].to_numpy(),
        "probabilities": model.inclusion_probability_,
        "summary": model.summary().to_numpy(),
        "network": model.network_summary().to_numpy(),
        "models": model.most_probable_models(2).probability.to_numpy(),
        "slopes": model.predict(ROWS, return_std=True),
        "band": model.predict_interval(ROWS),
        "forecast": model.forecast(TIMES, trajectory=1, n_draws=50).samples,
        "simulation": model.simulate(ROWS[0], TIMES),
        "score": model.score(ROWS, TIMES),
        "explained": model.explained_share_,
        "evidence": model.log_evidence_,
    }


def assert_same_results(model, other):
    expected = results(other)
    for name, values in results(model).items():
        assert_allclose(values, expected[name], rtol=1e-7, atol=1e-12, err_msg=name)
    assert printed(model) == printed(other)


def test_packing_keeps_what_is_in_play_and_leaves_its_own_results_alone():
    in_play = np.random.default_rng(0).random((4, 30)) < 0.1
    whole, packing = (
        np.random.default_rng(1).random((2, 3, 4, 30)) * in_play,
        Packing((4, 30), in_play),
    )
    packed = packing.pack(whole)
    assert packed.shape[-1] == in_play.sum(axis=1).max()
    assert packing.pack(packed) is packed
    assert packing.unpack(whole) is whole
    assert_array_equal(packing.unpack(packed), whole)


def test_whole_draws_give_the_same():
    model = fitted_chain()
    fit, unpack, whole = (
        model._assessment,
        model._problem.coefficients.packing.unpack,
        copy.copy(model),
    )
    assert fit.posterior.coef.shape[-1] < model.coef_.shape[-1]
    variables = fit.posterior.variables | {"coef": unpack(fit.posterior.coef)}
    posterior = replace(fit.posterior, variables=variables, sparse_coef=variables["coef"])
    parts = fit.problem, posterior, fit.estimate, fit.parameters, fit.decisions
    whole._adopt(Assessment(*parts), model.backend_, model._seed)
    assert_same_results(model, whole)


def test_a_file_and_a_pickle_stay_small_and_lose_nothing(tmp_path):
    model = fitted_chain()
    model.save(tmp_path / "chain.nc")
    pickled = pickle.dumps(model)
    assert (
        max((tmp_path / "chain.nc").stat().st_size, len(pickled)) < model.coef_samples_.nbytes / 4
    )
    assert_same_results(skbsindy.load(tmp_path / "chain.nc"), model)
    assert_same_results(pickle.loads(pickled), model)


def test_a_term_that_a_user_adds_is_simulated():
    model = copy.deepcopy(fitted_chain())
    model.coef_[0] = 0
    model.coef_[0, 0] = 2.0
    assert_allclose(model.simulate(ROWS[0], TIMES)[:, 0], ROWS[0, 0] + 2 * TIMES)


def test_the_original_units_of_a_pipeline():
    X, labels = np.vstack(chain()), np.repeat(range(5), len(TIMES))
    pipeline = make_pipeline(StandardScaler(with_mean=False), BayesianSINDy(random_state=0))
    model = in_original_units(pipeline.fit(X, np.column_stack([np.tile(TIMES, 5), labels])))
    draws = model.coef_samples_[:, :, 1 : 1 + N_STATES]
    assert np.all(np.abs(draws.mean(axis=0) - MATRIX) <= N_STANDARD_ERRORS * draws.std(axis=0))


def test_the_links_of_linear_equations_are_their_coefficients():
    model = fitted_chain()
    table = model.network_summary(min_probability=0.5)
    assert list(table.index) == [(f"x{i}", f"x{j}") for i, j in np.argwhere(MATRIX)]
    spreads = model.coef_samples_.std(axis=0)[:, 1 : 1 + N_STATES][MATRIX != 0]
    assert np.all(np.abs(table.strength - MATRIX[MATRIX != 0]) < N_STANDARD_ERRORS * spreads)
    assert np.all((table.lower < table.strength) & (table.strength < table.upper))
    assert len(model.network_summary(min_probability=0)) == N_STATES**2
    with pytest.raises(ValueError, match="min_probability must lie from 0 to 1"):
        model.network_summary(min_probability=5)


def test_a_link_through_a_product_and_from_an_input():
    t = np.linspace(0, 6, 60)
    u = pd.DataFrame({"light $": 1 + np.sin(t)}, t)
    x = np.exp(-0.5 * (t + 1 - np.cos(t))) + 0.002 * np.random.default_rng(0).standard_normal(60)
    known = {"x": {"x light $": "required", "*": "forbidden"}}
    model = BayesianSINDy(known=known, input_interpolation="cubic", random_state=0)
    table = model.fit(pd.DataFrame({"x": x}, t), u=u).network_summary()
    assert_allclose(
        table.strength, model.coef_.sum() * np.array([u.mean().item(), x.mean()]), rtol=0.01
    )
    assert [each.get_text() for each in model.plot_network().get_xticklabels()] == ["x", "light $"]


def test_print_lists_only_the_terms_that_are_in_doubt():
    text = printed(fitted_chain())
    assert "1.00" not in text.split("\n\n", 1)[1]
    assert "network_summary()" in text
    assert next(line for line in text.splitlines() if line.startswith("Share")).count("%") == 3


def test_the_figure_has_a_square_for_each_link_with_its_sign():
    model = fitted_chain()
    squares = model.plot_network().collections[0]
    areas = np.array([np.prod(each.get_extents().size) for each in squares.get_paths()])
    table = model.network_summary(min_probability=1e-9)
    assert_allclose(areas / areas.max(), table.probability)
    is_blue = squares.get_facecolors()[:, 2] > 0.5
    assert_array_equal(is_blue, table.lower > 0)


def test_too_many_coefficients_to_draw_are_refused(monkeypatch):
    monkeypatch.setattr("skbsindy.estimators.plotting._MOST_COEFFICIENTS", 500)
    with pytest.raises(ValueError, match=r"78 terms in 11 equations.*plot_network"):
        fitted_chain().plot_inclusion()
    assert fitted_chain().plot_coefficients(["x0"]).shape == (1, N_STATES)


def test_the_prior_is_that_of_the_whole_library():
    prior = BayesianSINDy(noise="normal", process_noise=False, random_state=0).sample_prior(
        chain(1), TIMES, n_draws=200
    )
    assert (prior.prior["coef"] != 0).any(["chain", "draw"]).sum() > 200
