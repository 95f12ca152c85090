"""The models that a release saves, and what is read from them, through the public interface alone.

The files of earlier releases are compared with these cases, so add to them and change none.
"""

import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

from skbsindy import (
    AutoLibrary,
    BayesianSINDy,
    Noise,
    PolynomialLibrary,
    ReactionLibrary,
    RegularizedHorseshoe,
    SpikeAndSlab,
    SymbolicLibrary,
)

N_FORECASTS = 20
ATTRIBUTES = (
    "backend_",
    "coef_",
    "coef_samples_",
    "feature_names_in_",
    "inclusion_probability_",
    "n_features_in_",
    "process_noise_",
    "sigma_",
    "time_unit_",
)


@dataclass
class Case:
    settings: dict
    record: dict  # the arguments of fit and score
    start: dict  # of simulate, and of a forecast from a new state
    future: dict  # of a forecast within the record and beyond it
    scored: bool = True
    delayed: bool = False  # so that it has no predict
    rows: dict = field(init=False)  # of predict

    def __post_init__(self):
        self.rows = {"X": np.outer([0.5, 1, 2], self.start["x0"])}
        if "u" in self.start:
            self.rows["u"] = self.start["u"][:3]

    def fit(self):
        small = {"draws": 25, "chains": 2, "random_state": 0, "process_noise": False}
        return BayesianSINDy(**(small | self.settings)).fit(**self.record)


def normal(shape, seed=0):
    return np.random.RandomState(seed).standard_normal(shape)  # its stream never changes


def solve(rhs, x0, t):
    return solve_ivp(rhs, t[[0, -1]], x0, t_eval=t, method="DOP853", rtol=1e-12, atol=1e-12).y.T


def counts(x0, t, seed=0):
    def rhs(_, x):
        return [x[0] - 0.1 * x[0] * x[1], -1.5 * x[1] + 0.075 * x[0] * x[1]]

    values = solve(rhs, x0, t) * np.exp(0.05 * normal((len(t), 2), seed))
    return pd.DataFrame(values, t, ["prey", "predator"])


def populations(**settings):
    return Case(
        settings,
        {"X": counts([10, 5], np.linspace(0, 12, 30))},
        {"x0": [12, 6], "t": np.linspace(0, 3, 4)},
        {"t": [2.5, 12, 13]},
    )


def experiments():
    t = np.linspace(0, 8, 16)
    table = pd.concat({"pond A": counts([10, 5], t), "pond B": counts([25, 7], t[:12], seed=1)})
    table.iloc[3, 0] = table.iloc[20, 1] = np.nan
    known = {"prey": {"prey": 1.0, "1": "forbidden"}, "predator": {"predator": "required"}}
    return Case(
        {"noise": "lognormal", "known": known, "prior": SpikeAndSlab(inclusion=0.3)},
        {"X": table},
        {"x0": [12, 6], "t": np.linspace(0, 3, 4)},
        {"t": [1, 5, 7], "trajectory": "pond B"},
    )


def heated_room(**settings):
    """Hourly temperatures, across a change of the clocks."""
    hours = np.arange(36.0)
    dates = pd.date_range("2024-03-30 12:00", periods=36, freq="h", tz="Europe/Paris")
    heater = pd.DataFrame({"heater": 1 + np.sin(hours / 2)}, dates)
    warmth = solve(lambda t, x: -0.3 * x + 2 * (1 + np.sin(t / 2)), [3], hours)
    table = pd.DataFrame(warmth + 0.1 * normal((36, 1)), dates, ["warmth (°C)"])
    return Case(
        {"feature_library": PolynomialLibrary(1)} | settings,
        {"X": table[:30], "u": heater[:30]},
        {"x0": [5], "t": dates[12:17], "u": heater.to_numpy()[12:17]},
        {"t": dates[27:33], "u": heater.to_numpy()[27:33]},
    )


def spring(scored=True, **settings):
    t = np.linspace(0, 10, 40)
    position = solve(lambda _, x: [x[1], -2 * x[0] - 0.3 * x[1]], [1, 0], t)[:, 0]
    return Case(
        {"feature_library": SymbolicLibrary(["x", "v", "sin(x)*v"]), "known": {"x": "v"}}
        | settings,
        {"X": pd.DataFrame({"x": position + 0.02 * normal(40), "v": np.nan}, t)},
        {"x0": [0.5, 0.2], "t": np.linspace(0, 3, 4)},
        {"t": [1, 10, 11]},
        scored,
    )


def arrays(X, t):
    return Case(
        {"feature_library": PolynomialLibrary(1)},
        {"X": X, "t": t},
        {"x0": X[0], "t": t[:4]},
        {"t": [t[3], t[-1], t[-1] + 1]},
    )


def counted_and_censored():
    case = populations(
        noise={"prey": "counts", "predator": Noise("lognormal", lower=5)},
        noise_prior={"predator": stats.halfnorm(scale=0.3)},
        x0_prior={"prey": stats.gamma(10)},
        known={"prey": {"prey": 1.0, "1": "forbidden"}, "predator": {"predator": "required"}},
    )
    table = case.record["X"]
    table["prey"], table["predator"] = table["prey"].round(), table["predator"].clip(lower=5)
    return case


def with_a_code_for_missing():
    case = populations(process_noise=True)
    case.record["X"].iloc[14, 0] = -999
    return case


def saturated_thermometer():
    case = heated_room(noise=Noise("normal", upper=9), process_noise=True)
    case.record["X"] = case.record["X"].clip(upper=9)
    case.record["errors"] = np.linspace(0.02, 0.1, 30)[:, None]
    return case


def pure_and_mixed_cultures():
    """The predator is absent from one pond, and dies down to zeros in another that has no prey."""
    t = np.linspace(0, 8, 16)
    ponds = {"both": ([10, 5], t), "prey": ([2, 0], t[:6]), "predator": ([0, 30], t)}
    table = pd.concat({name: counts(*ponds[name], seed) for seed, name in enumerate(ponds)})
    return Case(
        {},
        {"X": table.round(2)},
        {"x0": [12, 6], "t": np.linspace(0, 3, 4)},
        {"t": [1, 2, 3], "trajectory": "prey"},
    )


def doses_seen_in_the_blood():
    t = np.linspace(0, 6, 13)
    blood = solve(lambda _, x: [-1.5 * x[0], 1.5 * x[0] - 0.4 * x[1]], [1, 0], t)[:, 1]
    levels = np.outer(blood, [2, 3]) + 0.02 * normal((13, 2))
    runs = {
        name: pd.DataFrame({"level": each}, t) for name, each in zip("ab", levels.T, strict=True)
    }
    return Case(
        {
            "known": {"gut": "-ka*gut", "blood": "ka*gut - ke*blood"},
            "parameters": {
                "ka": (0.8, 5),
                "ke": stats.lognorm(0.5, scale=0.4),
                "V": 2,
                "F": (0, 1),
            },
            "hidden": ["gut", "blood"],
            "observables": {"level": "blood/V"},
            "x0_prior": {"gut": {"a": "5*F", "b": stats.norm(6, 0.5)}, "blood": 0},
            "solver": "stiff",
        },
        {"X": pd.concat(runs)},
        {"x0": [4, 0.5], "t": np.linspace(0, 3, 4)},
        {"t": [1, 6, 7], "trajectory": "b"},
    )


def conversion(**settings):
    """An enzyme turns S into P, which slowly turns back."""
    path = solve(lambda _, x: np.multiply([-1, 1], x[0] / (1 + x[0]) - 0.1 * x[1]), [3, 0.5], TIMES)
    return Case(
        {"parameters": {"K": (0.1, 10)}} | settings,
        {"X": pd.DataFrame(path + 0.02 * normal((30, 2)), TIMES, ["S", "P"])},
        {"x0": [2, 1], "t": np.linspace(0, 3, 4)},
        {"t": [1, 6, 7]},
    )


def repeated_doses():
    """Each takes effect after a lag."""
    t, given = np.linspace(0, 12, 31), np.array([0.5, 6.5])
    since = np.maximum(t[:, None] - given - 0.7, 0)
    blood = np.sum(4 * (np.exp(-0.4 * since) - np.exp(-1.5 * since)), axis=1) * 1.5 / 1.1
    return Case(
        {
            "known": {"blood": "ka*gut - ke*blood", "gut": "delay(dose, lag) - ka*gut"},
            "parameters": {"ka": (0.8, 5), "ke": (0.05, 0.8), "lag": (0.1, 2)},
            "hidden": ["gut"],
            "x0_prior": {"gut": 0},
        },
        {
            "X": pd.DataFrame({"blood": blood + 0.05 * normal(31)}, t),
            "doses": {"time": given, "amount": 4.0},
        },
        {"x0": [1, 2], "t": np.linspace(0, 3, 4)},
        {"t": [3, 12, 13]},
        delayed=True,
    )


def subjects():
    t, rates = np.linspace(0, 4, 9), 0.6 * np.exp(0.3 * normal(5, seed=1))
    values = 3 * np.exp(-np.outer(rates, t)) + 0.04 * normal((5, 9))
    runs = {name: pd.DataFrame({"x": each}, t) for name, each in zip("abcde", values, strict=True)}
    return Case(
        {"known": {"x": "-k*x"}, "parameters": {"k": (0.1, 3)}, "varying": ["k"]},
        {"X": pd.concat(runs)},
        {"x0": [2], "t": np.linspace(0, 3, 4)},
        {"t": [1, 4, 5], "trajectory": "c"},
    )


def saturated_uptake():
    path = solve(lambda _, x: -x / (0.5 + x), [4], TIMES)
    return Case(
        {"feature_library": AutoLibrary()},
        {"X": pd.DataFrame(path + 0.01 * normal((30, 1)), TIMES, ["x"])},
        {"x0": [3], "t": np.linspace(0, 3, 4)},
        {"t": [1, 6, 7]},
    )


def chain(n_states=8, **settings):
    """Each state decays into the next. With over 300 coefficients, its draws are packed."""
    rates = np.linspace(0.5, 1.2, n_states)
    matrix = np.diag(-rates) + np.diag(rates[:-1], -1)
    starts = 2 * np.exp(0.7 * normal((4, n_states), seed=1))
    noise = 0.01 * normal((4, 30, n_states))
    names = [f"c{index}" for index in range(n_states)]
    runs = {
        name: pd.DataFrame(solve(lambda _, x: matrix @ x, x0, TIMES) + errors, TIMES, names)
        for name, x0, errors in zip("abcd", starts, noise, strict=True)
    }
    return Case(
        settings,
        {"X": pd.concat(runs)},
        {"x0": np.ones(n_states), "t": np.linspace(0, 3, 4)},
        {"t": [1, 6, 7], "trajectory": "b"},
    )


TIMES = np.linspace(0, 6, 30)
_OF_0_1 = {
    "lognormal": populations(noise="lognormal"),
    "filter": populations(process_noise=True),
    "lognormal_filter": populations(noise="lognormal", process_noise=True),
    "laplace_backend": populations(backend="laplace"),
    "horseshoe_and_stabilizer": populations(
        prior=RegularizedHorseshoe(tau0=0.1, scale=1),
        noise="lognormal",
        noise_prior=stats.lognorm(1, scale=0.1),
        x0_prior=stats.lognorm(1, scale=8),
        normalize=False,
        stabilizer=1e-5,
    ),
    "trajectories_and_known_terms": experiments(),
    "dates_and_inputs": heated_room(input_interpolation="cubic"),
    "dates_inputs_and_filter": heated_room(input_interpolation="hold", process_noise=True),
    "hidden_state": spring(),
    # Release 0.1 left a hidden state's x0_prior out of the score, which was a fault.
    "hidden_state_with_prior": spring(x0_prior={"v": stats.norm(0, 0.1)}, scored=False),
    "white_noise": arrays(normal((30, 1)), TIMES),
    "state_at_rest": arrays(np.outer(np.exp(-TIMES / 2), [3, 0]) + 0.05 * normal((30, 2)), TIMES),
}
_OF_0_1["white_noise"].settings["process_noise"] = "auto"
_OF_0_2 = {
    "counts_and_limits": counted_and_censored(),
    "outliers_and_filter": with_a_code_for_missing(),
    "errors_inputs_and_filter": saturated_thermometer(),
    "absent_states": pure_and_mixed_cultures(),
    "hidden_state_with_prior": spring(x0_prior={"v": stats.norm(0, 0.1)}, stabilizer=1e-5),
}
_OF_0_3 = {
    "mechanism": doses_seen_in_the_blood(),
    "reactions_and_filter": conversion(
        feature_library=ReactionLibrary(["S -> P; S/(K + S)", "P -> S", "2 S -> 2 P"]),
        conserved=["S + P"],
        process_noise=True,
    ),
    "partly_known_with_signs": conversion(
        feature_library=SymbolicLibrary(["S", "P", "S/(K + S)"]),
        known={"S": "0.1*P + ...", "P": {"P": "negative"}},
    ),
}
_OF_0_4 = {
    "doses_and_a_delay": repeated_doses(),
    "subjects": subjects(),
    "added_forms": saturated_uptake(),
}
_OF_0_5 = {"network": chain(warm_start=True)}
_RELEASES = _OF_0_1, _OF_0_2, _OF_0_3, _OF_0_4, _OF_0_5
CASES = {f"release_0_{n}": each for n, each in enumerate(_RELEASES, 1)}


def stored(model):
    """What follows from the file's numbers with no equation solved."""
    values = {name: getattr(model, name, None) for name in ATTRIBUTES}
    values |= {
        "terms": model.get_feature_names(),
        "equations": model.equations(),
        "latex": model.to_latex(),
        "sympy": [str(formula.evalf(6)) for formula in model.to_sympy().values()],
    }
    values |= {f"parameter {name}": describe(value) for name, value in model.get_params().items()}
    values |= {f"summary {name}": column for name, column in model.summary().items()}
    for group in "posterior", "sample_stats", "observed_data":
        if hasattr(model.idata_, group):
            variables = model.idata_[group].variables
            values |= {f"{group} {name}": variable.values for name, variable in variables.items()}
    return {name: as_array(value) for name, value in values.items()}


def solved(model, case):
    """What takes the equations, and no random numbers."""
    idata = model.to_inference_data(log_likelihood=True)
    values = {
        "simulate": model.simulate(**case.start),
        "log likelihood": idata["log_likelihood"]["y"].mean(["chain", "draw"]).to_numpy(),
        "noise": model.noise_[["additive", "proportional", "outlier_rate"]].to_numpy(),
        "outliers": model.outliers_[["row", "value"]].to_numpy(float),
    }
    if not case.delayed:
        values["predict"], values["predict std"] = model.predict(**case.rows, return_std=True)
    return values | ({"score": np.array(model.score(**case.record))} if case.scored else {})


def forecasts(model, case):
    """The summaries of repeated forecasts, of shape (seed, summary, time, state)."""

    def repeated(**arguments):
        runs = [model.forecast(**arguments, random_state=seed) for seed in range(N_FORECASTS)]
        return np.array([[run.lower, run.median, run.upper] for run in runs])

    return {
        "measurements": repeated(**case.future),
        "states": repeated(**case.future, noise=False),
        "from a new state": repeated(**case.start),
    }


def describe(parameter):
    def plain(value):
        if hasattr(value, "ppf"):
            return [value.dist.name, *(f"{each:.9g}" for each in value.ppf([0.1, 0.5, 0.9]))]
        return type(value).__name__  # get_params lists its own parameters

    return json.dumps(parameter, default=plain, sort_keys=True)


def as_array(value):
    """Numbers as they are and the rest as text, so that nothing needs a pickle."""
    array = np.asarray(value)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[ns]")
    return array if array.dtype.kind in "fi" else array.astype(str)
