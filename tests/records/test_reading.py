import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skbsindy.data.records import MAX_ROWS, is_trajectory_list, read_records

pytestmark = pytest.mark.filterwarnings("error")

T = np.array([0.0, 0.5, 1.5, 2.0, 4.0])
X = np.array([[3.0, 9], [1, 2], [4, 6], [1, 5], [5, 3]])
FRAME = pd.DataFrame(X, columns=["lièvre (n.)", "lambda"])
STACKED, TIMES, LABELS = np.vstack([X, X + 1]), np.tile(T, 2), np.repeat(["a", "b"], 5)


def with_cell(value):
    cells = X.astype(object)
    cells[2, 1] = value
    return pd.DataFrame(cells, columns=FRAME.columns)


def test_rows_are_sorted_stably_and_empty_ones_dropped():
    cells = [[1, 2], [3, None], [None, None], [5, 6], [7, 8], [9, 1]]
    records = pickle.loads(pickle.dumps(read_records(cells, [7, 2, 3, 2, 0, 9])))
    (one,) = records.trajectories
    assert_array_equal(one.t, [0, 2, 2, 7, 9])
    assert_array_equal(one.y, [[7, 8], [3, np.nan], [5, 6], [1, 2], [9, 1]])
    assert_array_equal(one.rows, [4, 1, 3, 0, 5])
    assert records.locate(0) == "row 4 of X"


def test_nothing_is_shared_with_the_users_arrays():
    given = np.asfortranarray(X), T.copy(), T**2
    (one,) = read_records(*given).trajectories
    kept = one.t, one.y, one.inputs.knots, one.inputs.coefficients
    assert not any(np.shares_memory(a, b) for a in given for b in kept)
    assert one.y.flags.c_contiguous


@pytest.mark.parametrize(
    "table",
    [
        with_cell(None),
        with_cell(pd.NA),
        with_cell(pd.NA).astype("Int64"),
        with_cell(pd.NA).astype("Float32"),
        np.ma.masked_equal(X, 6),
    ],
)
def test_missing_cells(table):
    assert_array_equal(read_records(table, T).y, np.where(X == 6, np.nan, X))


def test_a_state_may_be_unmeasured_or_boolean():
    y = read_records(pd.DataFrame({"on": X[:, 0] > 2, "v": None}), T).y
    assert_array_equal(y.T, [[1, 0, 1, 0, 1], [np.nan] * 5])


@pytest.mark.parametrize(
    ("table", "u", "given", "names", "from_columns"),
    [
        (X, T**2, None, ("x0", "x1", "u0"), False),
        (pd.DataFrame(X), None, None, ("x0", "x1"), False),
        (FRAME, pd.Series(T**2, name="feed"), None, ("lièvre (n.)", "lambda", "feed"), True),
        (FRAME["lambda"], None, None, ("lambda",), True),
        (FRAME.set_axis([("a", 1), 2.5], axis=1), None, None, ("a 1", "2.5"), True),
        (FRAME.set_axis(["a", "a"], axis=1), None, ["a", "b"], ("a", "b"), False),
        (X, T**2, np.array(["a", "b"]), ("a", "b", "u0"), False),
        (X, np.sin, ["a", "b", "c"], ("a", "b", "c"), False),
    ],
)
def test_names(table, u, given, names, from_columns):
    records = read_records(table, T, u, given)
    assert records.column_names + records.input_names == names
    assert records.has_column_names == from_columns


@pytest.mark.parametrize("index", [pd.RangeIndex(1900, 1905), pd.RangeIndex(5, name="day"), T])
def test_times_from_the_index(index):
    assert_array_equal(read_records(FRAME.set_axis(index), None).trajectories[0].t, index)


@pytest.mark.parametrize(
    "arguments",
    [
        {"X": [X, X + 1], "t": [T, T]},
        {"X": (X.tolist(), (X + 1).tolist()), "t": T.tolist()},
        {"X": [FRAME.set_axis(T), (FRAME + 1).set_axis(T).iloc[:, ::-1]], "t": None},
        {"X": STACKED, "t": TIMES, "trajectory": LABELS},
        {"X": STACKED, "t": np.column_stack([TIMES, LABELS])},
        {"X": STACKED, "t": np.column_stack([TIMES, LABELS == "b"])},
        {"X": STACKED, "t": list(zip(TIMES, LABELS, strict=True))},
        {"X": STACKED, "t": pd.DataFrame({"time": TIMES, "run": pd.Categorical(LABELS)})},
        {"X": pd.DataFrame(STACKED, index=[LABELS, TIMES]), "t": None},
    ],
)
def test_every_layout_of_two_experiments(arguments):
    records = read_records(**arguments)
    assert_array_equal([one.t for one in records.trajectories], [T, T])
    assert_array_equal(records.y, STACKED)
    listed = is_trajectory_list(arguments["X"])
    assert records.locate(8) == ("row 3 of X[1]" if listed else "row 8 of X")


def test_a_step_counts_within_each_trajectory():
    def times(*args, **kwargs):
        return [one.t.tolist() for one in read_records(*args, **kwargs).trajectories]

    assert times(X, 2, trajectory=[1, 0, 1, 0, 1]) == [[0, 2], [0, 2, 4]]
    assert times([X[:3, 0], X[3:, 0]], [1, 0.5]) == [[0, 1, 2], [0, 0.5]]


def test_each_trajectory_has_its_own_inputs():
    records = read_records([X, X], T, [np.full(5, 2), lambda t: 3])
    assert [one.inputs(1.0).item() for one in records.trajectories] == [2, 3]


def test_stacked_experiments_without_labels_warn():
    with pytest.warns(UserWarning, match="start again.*trajectory="):
        read_records(STACKED, TIMES)


def test_other_disorder_does_not_warn():
    rng = np.random.default_rng(0)
    t = np.repeat(np.arange(15.0), 2)
    y = rng.normal(size=(30, 2))
    orders = [np.arange(30), np.arange(30)[::-1], np.roll(np.arange(30), 12)]
    for order in orders + [rng.permutation(30) for _ in range(200)]:
        assert_array_equal(read_records(y, t[order]).trajectories[0].t, t)
    y[:15, 0] = y[15:, 1] = np.nan  # one state's rows after the other's
    assert len(read_records(y, np.tile(np.arange(15), 2)).y) == 30


def test_swapped_times_and_labels_warn():
    index = pd.MultiIndex.from_product([T, [1, 2]], names=["time", "run"])
    with pytest.warns(UserWarning, match=r"read as \(label, time\)"):
        read_records(pd.DataFrame(STACKED, index=index), None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": with_cell(-np.inf)}, "Row 2 of column 'lambda' of X is -inf"),
        ({"X": with_cell("1,5")}, "Row 2 of column 'lambda' .*'1,5'.*decimal=\",\""),
        ({"X": with_cell("1,452.3")}, 'with thousands=","'),
        ({"X": with_cell(" ")}, "skipinitialspace=True"),
        ({"X": with_cell("N/A")}, r"na_values=\['N/A'\]"),
        ({"X": with_cell("2020-01-31")}, "pass it as t"),
        ({"X": with_cell({})}, "argument must be .* string.* number"),
        ({"X": pd.read_csv(io.StringIO("a;b\n" + "1.5;2\n" * 5))}, "sep=';'"),
        ({"X": FRAME.assign(d=pd.date_range("2020", periods=5, unit="ns"))}, "'d' .*pass it as t"),
        ({"X": X * 1j}, "Complex data not supported"),
        ({"X": sparse.csr_array(X)}, "X is sparse"),
        ({"X": [[1, 2], [3]]}, r"Row 1 of X is \[3\]"),
        ({"X": np.ones((2, 5, 2))}, r"list\(X\)"),
        ({"X": np.empty((12, 0))}, r"0 feature\(s\) \(shape=\(12, 0\)\) while a minimum of 1"),
        ({"X": X.T}, r"X has 2 rows, but t has 5 .*X\.T"),
        ({"X": np.ones((2, 150))}, r"limit is 100.*X\.T"),
        ({"X": np.broadcast_to(1.0, (10**12, 2))}, "limit is 1,000,000"),
        ({"X": [np.broadcast_to(1.0, MAX_ROWS)] * 2}, "2,000,000 rows"),
        ({"X": X[:1], "t": 1}, "1 sample"),
        ({"t": [0, 0, 1, 1, 2]}, "3 distinct time"),
        ({"trajectory": list("aaaab")}, "Trajectory 'b' has measurements at 1 time"),
        ({"trajectory": ["a", "a", None, "b", "b"]}, "Row 2 has no trajectory label"),
        ({"t": np.column_stack([T, T > 1]), "trajectory": T > 1}, "told apart twice"),
        ({"X": X * np.nan}, "Every cell of X is empty"),
        ({"X": FRAME.assign(c=2)}, "'c' of X is constant at 2"),
        ({"X": FRAME.assign(c=[None, 1, *[None] * 3])}, "'c' of X has the single value 1"),
        ({"X": np.column_stack([T, X])}, "'x0' of X is the time itself"),
        ({"X": FRAME.assign(Year=range(1900, 1905)), "t": 1}, "'Year' of X is the time itself"),
        ({"t": None}, "X has no index"),
        ({"X": FRAME, "t": None}, "only numbers its rows"),
        ({"X": FRAME.assign(time=T)[1:], "t": None}, r"set_index\('time'\)"),
        ({"X": FRAME.set_axis(["a", "a"], axis=1)}, "2 column.* the name 'a'"),
        ({"feature_names": ["a"]}, "feature_names has 1 name"),
        ({"X": FRAME, "feature_names": FRAME.columns[::-1]}, "another order"),
        ({"X": [X, X], "t": [T]}, "2 trajectories, but t is a list of 1"),
        ({"X": [X, X[:4]]}, r"X\[1\] has 4 rows, but t has 5"),
        ({"X": [X, X[:, 0]]}, r"X\[1\] has 1 columns, but X\[0\] has 2"),
        ({"X": [FRAME, FRAME.iloc[:, ::-1]], "feature_names": ["a", "b"]}, "same order"),
        ({"X": [X, X], "u": T}, "u must be a list"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_records(**{"X": X, "t": T} | arguments)
