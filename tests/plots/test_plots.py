from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.exceptions import NotFittedError

from skbsindy import BayesianSINDy, Horseshoe
from skbsindy.exceptions import DivergenceWarning
from skbsindy.results.plots.coefficients import plot_reactions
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


def band(panel):
    """The lower and the upper edge at each time."""
    x, y = panel.collections[0].get_paths()[0].vertices.T
    return pd.Series(y).groupby(x).agg(["min", "max"]).to_numpy().T


def test_the_forecast_shows_the_median_the_band_and_the_data(model):
    times, probabilities = [9.0, 0.0, 3.0], [0.25, 0.5, 0.75]
    paths = model.forecast(sorted(times), noise=False).samples
    sigma = model._posterior.variables["sigma"].reshape(100, 2)
    for state, panel in enumerate(model.plot_forecast(times, level=0.5)):
        assert_array_equal(line(panel, "data").T, [TIMES, CIRCLE[:, state]])
        at, median = line(panel, "median").T
        assert_array_equal(at, sorted(times))
        lower, upper = band(panel)
        for row, drawn in enumerate(zip(lower, median, upper, strict=True)):
            mixture = stats.norm(paths[:, row, state], sigma[:, state])
            exact = [
                optimize.brentq(lambda y, p=p, m=mixture: m.cdf(y).mean() - p, -2, 2)
                for p in probabilities
            ]
            # Four standard errors of a quartile of 4,000 draws, each 0.016 interquartile ranges.
            assert_allclose(drawn, exact, atol=4 * 0.016 * (exact[2] - exact[0]))
    assert [each.get_label() for each in model.plot_forecast(times, [0, 1])[0].lines] == ["median"]


@pytest.mark.parametrize("exact", [True, False])
def test_the_band_jitters_far_less_than_the_plain_quantiles(exact):
    model, times = circle(exact=exact), np.linspace(6, 9, 150)
    lower, upper = band(model.plot_forecast(times)[0])
    plain = model.forecast(times)
    jitters = [
        np.diff(width, 2).std() for width in (upper - lower, (plain.upper - plain.lower).T[0])
    ]
    assert jitters[0] < 0.1 * jitters[1]


def test_a_wide_forecast_leaves_the_record_a_third_of_the_height():
    coef = circle_draws()
    coef[:, 0, 1] = np.linspace(-0.5, 0.5, 100)  # the circle becomes a spiral, in or out
    panel = circle(coef=coef).plot_forecast(np.linspace(0, 40, 200))[0]
    assert band(panel).max() > 100
    assert np.ptp(CIRCLE[:, 0]) > np.ptp(panel.get_ylim()) / 3


def test_the_view_follows_a_forecast_that_is_sure_to_leave_the_record():
    coef = circle_draws()
    coef[:, 0, 1] = 0.2
    panel = circle(coef=coef).plot_forecast(np.linspace(0, 20, 200))[0]
    assert 5 < band(panel).max() < panel.get_ylim()[1]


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


@pytest.mark.parametrize("method", ["plot_forecast", "plot_residuals"])
def test_the_time_axis_is_named_after_the_column_of_times(method):
    name = r"_$\nosuch$ (d)"
    panel = getattr(circle(t=pd.Series(TIMES, name=name)), method)()[-1]
    panel.figure.draw_without_rendering()
    assert (panel.get_xlabel(), panel.get_xscale()) == (name, "linear")


def test_times_that_span_decades_get_a_logarithmic_axis():
    model = circle(t=np.append(0, np.geomspace(1e-4, 6, 24)))
    assert model.plot_residuals()[-1].get_xscale() == "symlog"


def circles(radii, origins=None):
    tables, starts = [radius * CIRCLE for radius in radii], [[radius, 0] for radius in radii]
    times = [TIMES + origin for origin in origins or [0] * len(radii)]
    return adopt(BayesianSINDy(), circle_draws(), tables, times, x0=starts)


def test_each_trajectory_has_small_panels_and_the_first_ones_are_returned():
    radii = [1, 2, 1.5, 1.2, 1.8]
    axes = circles(radii).plot_forecast([0, 3, 6])
    assert [each.get_ylabel() for each in axes] == ["x0", "x1"]
    assert len(axes[0].figure.axes) == 2 * len(radii)
    tops = [each for each in axes[0].figure.axes if each.get_title()]
    assert tops[0] is axes[0]
    for index, (panel, radius) in enumerate(zip(tops, radii, strict=True)):
        assert panel.get_title() == f"trajectory X[{index}]"
        assert_array_equal(line(panel, "data")[:, 1], radius * CIRCLE[:, 0])
        assert_allclose(line(panel, "median")[:, 1], radius * np.cos([0, 3, 6]), atol=0.02)
        assert panel.get_ylim() == axes[0].get_ylim()


def test_a_small_trajectory_keeps_its_own_scale():
    small, large = circles([1, 20]).plot_forecast([0, 6], states="x1")[0].figure.axes
    assert small.get_ylabel() == "x1"
    assert small.get_ylim()[1] < 2 < 19 < large.get_ylim()[1]


def test_trajectories_share_the_axes_that_are_given():
    model = circles([1, 2])
    panel = model.plot_forecast([0, 6], ax=plt.subplots(2)[1])[0]
    assert line(panel, "trajectory X[1]")[0, 1] == pytest.approx(2, abs=0.01)
    assert_allclose(np.hypot(*line(model.plot_phase(), "trajectory X[1]").T), 2, atol=0.01)
    assert len(line(model.plot_residuals()[0], "trajectory X[1]")) == len(TIMES)


def test_the_legend_says_if_trajectories_are_left_out():
    model = circles([1, 2, 3], origins=[0, 0, 1000])
    panel = model.plot_forecast([0, 6], trajectory=1)[0]
    assert panel.get_legend().get_title().get_text() == "trajectory X[1]"
    assert_array_equal(line(panel, "data")[:, 1], 2 * CIRCLE[:, 0])
    for options in {"t": [0, 6]}, {"trajectory": [2, 0]}:
        (legend,) = model.plot_forecast(**options)[0].figure.legends
        assert legend.get_title().get_text() == "2 of 3 trajectories"
    with pytest.raises(ValueError, match="trajectory is empty"):
        model.plot_forecast(trajectory=[])


def test_a_state_that_is_never_measured():
    model = BayesianSINDy(known={"x0": "x1"})
    adopt(model, circle_draws(), CIRCLE * [1, np.nan], TIMES, x0=[1, 0])
    for low, high in model.plot_forecast()[1].get_ylim(), model.plot_phase().get_ylim():
        assert -1.5 < low < -1 < 1 < high < 1.5
    assert model.plot_residuals()[1].texts[0].get_text() == "not measured"


def test_the_phase_portrait_has_a_line_for_each_draw(model):
    panel = model.plot_phase(states=["y", "x"], n_draws=7)
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("y", "x")
    assert sum(each.get_alpha() is not None for each in panel.lines) == 7
    assert_array_equal(line(panel, "data"), CIRCLE[:, ::-1])
    assert_allclose(np.hypot(*line(panel, "posterior draws").T), 1, atol=0.005)
    noisy = line(model.plot_phase(noise=True), "posterior draws")
    assert np.hypot(*noisy.T).std() == pytest.approx(0.02, rel=0.3)
    with pytest.raises(ValueError, match="needs two states"):
        model.plot_phase(states="xy")
    with pytest.raises(ValueError, match="states names the unknown state 'z'"):
        model.plot_phase(states=["x", "z"])


@pytest.mark.parametrize("exact", [True, False])
def test_the_phase_portrait_has_a_median_path_with_a_direction(exact):
    panel = circle(exact=exact).plot_phase()
    # The records lie within 0.02 of the circle in each state, and the smoother follows them.
    assert_allclose(np.hypot(*line(panel, "median path").T), 1, atol=0.03)
    assert_allclose(line(panel, "start"), [[1, 0]], atol=0.03)
    turns = [np.linalg.det([arrow.xyann, arrow.xy]) for arrow in panel.texts]
    assert len(turns) > 3
    assert max(turns) < 0  # clockwise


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


def test_a_coefficient_is_labelled_with_the_probability_of_its_presence(model):
    labels = [[text.get_text() for text in e.texts] for e in model.plot_coefficients("x^2").flat]
    assert labels == [["P(present) = 0.25"], ["P(present) = 0.00"]]


def test_what_is_known_gets_a_word_and_no_probability():
    known = {"x": {"y^2": "forbidden", "y": "required"}, "y": {"x": -1.0}}
    coef = circle_draws()
    coef[:, 1, 1] = -1
    model = circle(model=BayesianSINDy(known=known), coef=coef)
    axes = model.plot_coefficients(["y^2", "y", "x"])
    words = [[text.get_text() for text in axes[cell].texts] for cell in [(0, 0), (1, 0), (2, 1)]]
    assert words == [["forbidden"], ["required"], ["fixed"]]
    assert not axes[0, 0].has_data()
    cells = [text.get_text() for text in model.plot_inclusion(["y^2", "y", "x"]).texts]
    assert cells == ["forbidden", "required", "0.00", "0.00", "0.00", "fixed"]


def test_a_continuous_prior_has_no_spike():
    sparse = circle_draws()
    coef = sparse + 1e-3 * np.sin(np.arange(sparse.size)).reshape(sparse.shape)
    model = circle(model=BayesianSINDy(prior=Horseshoe()), coef=coef, sparse_coef=sparse)
    assert [len(panel.lines) for panel in model.plot_coefficients("y^2").flat] == [0, 0]


@pytest.mark.parametrize("limits", [(2e-5, 1e3), (0.01, 900), (1e-9, 1e-4), (1e3, 1e9), (0.5, 20)])
def test_the_rates_of_reactions_have_labels_that_do_not_touch(limits):
    table = pd.DataFrame({"rate": limits, "probability": 1.0}, ["A -> B", "A + B -> C"])
    panel = plot_reactions(table.assign(lower=table.rate, upper=table.rate), 2, 0.9)[1]
    panel.figure.canvas.draw()
    low, high = panel.get_xlim()
    shown = [e for e in panel.get_xticklabels() if low <= e.get_position()[0] <= high]
    boxes = [each.get_window_extent() for each in shown]
    assert len(boxes) > 1
    assert all(right.x0 - left.x1 > 3 for left, right in pairwise(boxes))  # pixels
