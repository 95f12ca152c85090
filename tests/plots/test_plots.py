import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skbsindy import BayesianSINDy, Horseshoe
from skbsindy.exceptions import DivergenceWarning
from tests.reports.by_hand import CIRCLE, TIMES, adopt, circle, circle_draws

plt.switch_backend("agg")
SHAPES = {
    "plot_forecast": (2,),
    "plot_phase": (),
    "plot_residuals": (2,),
    "plot_inclusion": (),
    "plot_coefficients": (6, 2),
}


@pytest.fixture(scope="module")
def model():
    return circle()


def line(panel, label):
    (found,) = [each for each in panel.lines if each.get_label() == label]
    return found.get_xydata()


@pytest.mark.parametrize(("method", "shape"), SHAPES.items())
def test_a_plot_draws_on_the_axes_it_is_given(model, method, shape):
    axes = plt.subplots(*shape)[1]
    assert_array_equal(getattr(model, method)(ax=axes), axes)
    assert all(panel.has_data() for panel in np.ravel(axes))
    assert len(plt.get_fignums()) == 1
    with pytest.raises(ValueError, match=r"ax must be \d+ matplotlib axes"):
        getattr(model, method)(ax=[np.ravel(axes)[0]] * 3)
    with pytest.raises(NotFittedError):
        getattr(BayesianSINDy(), method)()


@pytest.mark.parametrize(("method", "shape"), SHAPES.items())
def test_names_stay_text(method, shape):
    name = r"_$\nosuch$"  # as mathematics, it would fail to render
    axes = getattr(circle([name, "y"]), method)()
    assert np.shape(axes) == shape
    figure = np.ravel(axes)[0].figure
    figure.draw_without_rendering()
    assert any(name in text.get_text() for text in figure.findobj(Text))


def test_the_forecast_shows_the_median_the_band_and_the_data(model):
    times = [9.0, 0.0, 3.0]
    forecast = model.forecast(times, level=0.5)
    for state, panel in enumerate(model.plot_forecast(times, level=0.5)):
        assert_array_equal(line(panel, "median").T, [[0, 3, 9], forecast.median[[1, 2, 0], state]])
        assert_array_equal(line(panel, "data").T, [TIMES, CIRCLE[:, state]])
        edges = panel.collections[0].get_paths()[0].vertices[:, 1]
        assert set(edges) == {*forecast.lower[:, state], *forecast.upper[:, state]}
    assert [each.get_label() for each in model.plot_forecast(times, [0, 1])[0].lines] == ["median"]


def test_draws_that_blow_up_are_owned_up_to_and_do_not_flatten_the_picture():
    coef = circle_draws()
    coef[:20, 0] = [1, 0, 0, 1, 0, 0]
    with pytest.warns(DivergenceWarning):
        panel = circle(coef=coef).plot_forecast()[0]
    assert panel.get_legend().get_title().get_text() == "20% of the draws diverged"
    assert 2 < panel.get_ylim()[1] < 10
    with pytest.warns(DivergenceWarning):
        assert circle(coef=coef).plot_phase().get_xlim()[1] < 10


@pytest.mark.parametrize("method", ["plot_forecast", "plot_residuals"])
def test_dates_and_durations_on_the_time_axis(method):
    dates = pd.date_range("2024-01-01", periods=25, freq="h", tz="Asia/Tokyo")
    panel = getattr(circle(t=dates, exact=False), method)()[-1]
    assert_allclose(panel.lines[1].get_xydata()[:, 0], date2num(dates), rtol=1e-13)
    assert (
        panel.xaxis.get_major_formatter()
        .format_data_short(date2num(dates[0]))
        .startswith("2024-01-01 00:00")
    )
    panel = getattr(circle(t=dates - dates[0], exact=False), method)()[-1]
    assert panel.get_xlabel() == "time (hours)"
    assert_array_equal(panel.lines[1].get_xydata()[:, 0], np.arange(25))


def test_one_of_several_trajectories_is_drawn_and_named():
    starts = [[1, 0], [2, 0]]
    model = adopt(BayesianSINDy(), circle_draws(), [CIRCLE, 2 * CIRCLE], [TIMES] * 2, x0=starts)
    for options, factor in ({}, 1), ({"trajectory": 1}, 2):
        panel = model.plot_forecast(**options)[0]
        assert panel.get_legend().get_title().get_text() == f"trajectory X[{factor - 1}]"
        assert_array_equal(line(panel, "data")[:, 1], factor * CIRCLE[:, 0])
    assert len(line(model.plot_residuals()[0], "trajectory X[1]")) == len(TIMES)


def test_a_state_that_is_never_measured():
    model = BayesianSINDy(known={"x0": "x1"})
    adopt(model, circle_draws(), CIRCLE * [1, np.nan], TIMES, x0=[1, 0])
    for low, high in model.plot_forecast()[1].get_ylim(), model.plot_phase().get_ylim():
        assert -1.5 < low < -1 < 1 < high < 1.5
    assert model.plot_residuals()[1].texts[0].get_text() == "not measured"


def test_the_phase_portrait_has_a_line_for_each_draw(model):
    panel = model.plot_phase(states=["y", "x"], n_draws=7)
    assert (panel.get_xlabel(), panel.get_ylabel(), len(panel.lines)) == ("y", "x", 7 + 1)
    assert_array_equal(line(panel, "data"), CIRCLE[:, ::-1])
    assert_allclose(np.hypot(*line(panel, "posterior draws").T), 1, atol=0.005)
    with pytest.raises(ValueError, match="needs two states"):
        model.plot_phase(states="xy")
    with pytest.raises(ValueError, match="states names the unknown state 'z'"):
        model.plot_phase(states=["x", "z"])


def test_residuals_are_in_standard_deviations():
    model = circle(coef=np.tile(circle_draws().mean(axis=0).round(), (2, 1, 1)))
    expected = (CIRCLE[:, 0] - np.cos(TIMES)) * np.mean(
        1 / model._posterior.variables["sigma"][..., 0]
    )
    assert_allclose(model.plot_residuals()[0].lines[1].get_ydata(), expected, atol=1e-3)


@pytest.mark.parametrize("method", ["plot_forecast", "plot_residuals", "plot_phase"])
def test_an_outlier_is_a_cross_that_does_not_set_the_scale(method):
    table = pd.DataFrame(CIRCLE.copy(), TIMES, ["x", "y"])
    table.iloc[7, 1] = -999
    model = adopt(BayesianSINDy(), circle_draws(), table, x0=[1, 0])
    panel = np.ravel(getattr(model, method)())[-1]
    (cross,) = [line for line in panel.lines if line.get_label() == "outlier"]
    place = CIRCLE[7, 0] if method == "plot_phase" else TIMES[7]
    assert_allclose(cross.get_xydata(), [[place, panel.get_ylim()[0]]])
    assert panel.get_ylim()[0] > -5


def test_the_heat_map_holds_the_probabilities(model):
    panel = model.plot_inclusion(["x^2", "y"])
    assert_array_equal(panel.images[0].get_array(), [[0.25, 0], [1, 0]])
    assert [text.get_text() for text in panel.texts if text.get_weight() == "bold"] == ["1.00"]
    with pytest.raises(ValueError, match="terms names the unknown term 'z'"):
        model.plot_inclusion(["z"])


def test_spike_and_slab_are_as_tall_as_their_probabilities(model):
    (sure, absent), (doubtful, _) = model.plot_coefficients(["y", "x^2"])
    assert_array_equal(doubtful.lines[0].get_xydata(), [[0, 0], [0, 0.75]])
    assert doubtful.patches[0].get_data().values.max() == 0.25
    assert (len(sure.lines), sure.patches[0].get_data().values.max()) == (0, 1)
    assert (len(absent.patches), absent.lines[0].get_ydata()[1]) == (0, 1)


def test_a_continuous_prior_has_no_spike():
    sparse = circle_draws()
    coef = sparse + 1e-3 * np.sin(np.arange(sparse.size)).reshape(sparse.shape)
    model = circle(model=BayesianSINDy(prior=Horseshoe()), coef=coef, sparse_coef=sparse)
    assert [len(panel.lines) for panel in model.plot_coefficients("y^2").flat] == [0, 0]
