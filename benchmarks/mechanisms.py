"""Published mechanisms fitted to their records, from the ranges of their parameters alone.

The folder holds the public records that `docs/benchmarks.md` lists. A fit of one draw comes first,
so that the timed one has nothing to compile.

Run: python benchmarks/mechanisms.py folder [--cases influenza boehm] [--seed 0] [--print]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from systems import measured

from skbsindy import BayesianSINDy, Noise, PolynomialLibrary, SymbolicLibrary


def intervals(model, published):
    table = model.parameter_summary()
    return "; ".join(
        f"{name} {table.lower[name]:.3g} to {table.upper[name]:.3g} "
        f"{'holds' if table.lower[name] <= value <= table.upper[name] else 'MISSES'} {value}"
        for name, value in published.items()
    )


def influenza(folder, noise="normal"):
    days, ill = np.loadtxt(folder / "influenza_1978.txt").T
    X = pd.DataFrame({"I": [np.nan, *(ill.round() if noise == "counts" else ill)]}, [0, *days])
    model = BayesianSINDy(
        known={"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"},
        parameters={"beta": (0.1, 10), "gamma": (0.05, 5)},
        hidden=["S"],
        x0_prior={"S": 762, "I": 1},
        noise=noise,
        process_noise=False if noise == "normal" else "auto",
    )
    return model, {"X": X}, lambda: intervals(model, {"beta": 1.66, "gamma": 0.445})


def theophylline(folder, absorption=(0.01, 10)):
    table = pd.read_csv(folder / "theophylline.csv")
    model = BayesianSINDy(
        known={"gut": "-ka*gut", "body": "ka*gut - ke*body"},
        parameters={"ka": absorption, "ke": (0.01, 10), "V": (0.001, 10)},
        hidden=["gut", "body"],
        observables={"conc": "body/V"},
        x0_prior={"gut": "Dose", "body": 0},
        noise="normal",
    )

    def report():
        share = np.mean(model.parameter_samples_["ka"] > model.parameter_samples_["ke"])
        return f"ka > ke in {share:.1%} of the draws; " + intervals(model, {"ka": 1.49, "ke": 0.08})

    record = {"X": table[["conc"]], "t": table.Time, "u": table[["Dose"]]}
    return model, record | {"trajectory": table.Subject}, report


def perelson(folder):
    table = pd.read_csv(folder / "perelson_hiv.tsv", sep="\t")
    model = BayesianSINDy(
        known={"T": "3.9e-7*11000*Vin - delta*T", "Vin": "-c*Vin", "Vni": "480*delta*T - c*Vni"},
        parameters={"c": (1e-5, 1e5), "delta": (1e-5, 1e5)},
        hidden=["T", "Vin", "Vni"],
        observables={"V": "Vin + Vni"},
        x0_prior={"T": 15061.32, "Vin": 1.86e6, "Vni": 0},
        noise="lognormal",
    )
    record = {"X": pd.DataFrame({"V": table.measurement}), "t": table.time}
    return model, record, lambda: intervals(model, {"c": 1.86, "delta": 0.547})


def boehm(folder):
    table = pd.read_csv(folder / "boehm_stat5.tsv", sep="\t")
    X = table.pivot(index="time", columns="observableId", values="measurement")
    phosphorylation, to_nucleus = "k_phos*1.25e-7*exp(-k_deg*t)", "cytoplasm/nucleus"
    rates = "k_deg", "k_phos", "k_imp_homo", "k_imp_hetero", "k_exp_homo", "k_exp_hetero"
    known = {
        own: f"-{phosphorylation}*{own}*(2*{own} + {other})"
        f" + (2*k_exp_homo*n{own}{own} + k_exp_hetero*nAB)/({to_nucleus})"
        for own, other in ("AB", "BA")
    }
    for dimer, kind in ("AA", "homo"), ("AB", "hetero"), ("BB", "homo"):
        known[dimer] = f"{phosphorylation}*{dimer[0]}*{dimer[1]} - k_imp_{kind}*{dimer}"
        known[f"n{dimer}"] = f"{to_nucleus}*k_imp_{kind}*{dimer} - k_exp_{kind}*n{dimer}"
    all_a, all_b = "(AB + c*(A + 2*AA))", "(AB + (1 - c)*(B + 2*BB))"
    model = BayesianSINDy(
        known=known,
        parameters=dict.fromkeys(rates, (1e-5, 1e5))
        | {"c": 0.107, "ratio": 0.693, "cytoplasm": 1.4, "nucleus": 0.45},
        hidden=list(known),
        observables={
            "pSTAT5A_rel": f"100*(AB + 2*c*AA)/{all_a}",
            "pSTAT5B_rel": f"100*(AB + 2*(1 - c)*BB)/{all_b}",
            "rSTAT5A_rel": f"100*{all_a}/({all_a} + {all_b})",
        },
        x0_prior=dict.fromkeys(known, 0) | {"A": "207.6*ratio", "B": "207.6*(1 - ratio)"},
        noise="normal",
    )

    def report():
        pointwise = model.to_inference_data(log_likelihood=True)["log_likelihood"]["y"]
        best = float(pointwise.sum("observation").max())
        start = dict.fromkeys(known, 0) | {"A": 207.6 * 0.693, "B": 207.6 * 0.307}
        paths = model.forecast(X.index, start, noise=False, n_draws=10**6).samples
        squares = np.mean((paths[..., -3:] - X.to_numpy()) ** 2, axis=1)
        profiled = -0.5 * len(X) * np.sum(np.log(2 * np.pi * squares) + 1, axis=1)
        return (
            f"the best draw has the log likelihood {best:.2f}, "
            f"or {np.nanmax(profiled):.2f} with its best σ (published: -138.22); k_imp_homo is "
            f"{model.parameter_summary().remark['k_imp_homo']!r}"
        )

    return model, {"X": X}, report


def tanks(folder):
    table = pd.read_csv(folder / "cascaded_tanks.csv")
    t = 4.0 * np.arange(len(table))
    model = BayesianSINDy(
        PolynomialLibrary(0),  # the sensor's offset, to first order
        known={
            "upper": "pumping*pump - drain*sqrt(max(upper, 0)) - spill*max(upper - 10, 0)",
            "lower": "inflow*sqrt(max(upper, 0)) - outflow*sqrt(max(lower, 0))"
            " + overflow*max(upper - 10, 0) - loss*max(lower - 10, 0) + ...",
        },
        parameters=dict.fromkeys(
            ["pumping", "drain", "spill", "inflow", "outflow", "overflow", "loss"], (1e-3, 1)
        ),
        hidden=["upper"],
        noise=Noise("normal", upper=10),
        process_noise=False,
    )

    def report():
        # The benchmark's two records start from the same state.
        start = model.forecast(t[:1], noise=False).median[0]
        level = np.minimum(model.simulate(start, t, table.uVal.to_numpy())[:, 0], 10)
        return f"{np.sqrt(np.mean((level - table.yVal) ** 2)):.3f} V on the test record"

    frames = {"X": table.yEst.to_frame("lower"), "u": table.uEst.to_frame("pump")}
    return model, frames | {"t": t}, report


def enzyme(seed):
    t = np.linspace(0, 10, 30)
    path = solve_ivp(lambda _, s: -s / (0.7 + s), (0, 10), [5.0], t_eval=t, rtol=1e-10).y[0]
    X = pd.DataFrame({"s": path + 0.05 * np.random.default_rng(seed).standard_normal(30)}, t)
    library = SymbolicLibrary(["1", "s", "s^2", "s/(K + s)"])
    model = BayesianSINDy(library, parameters={"K": (0.01, 100)}, random_state=seed, verbose=False)
    with measured() as cost:
        table = model.fit(X).parameter_summary()
    is_exact = np.flatnonzero(model.coef_).tolist() == [3]
    return is_exact, table.lower["K"] <= 0.7 <= table.upper["K"], not cost.warnings, cost.cpu


CASES = {
    "influenza": influenza,
    "counts": lambda folder: influenza(folder, "counts"),
    "theophylline": theophylline,
    "absorption": lambda folder: theophylline(folder, (0.3, 10)),
    "perelson": perelson,
    "boehm": boehm,
    "tanks": tanks,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", default=[*CASES, "enzyme"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--print", action="store_true", help="print each fit")
    arguments = parser.parse_args()
    for name in arguments.cases:
        if name == "enzyme":
            results = np.array([enzyme(seed) for seed in arguments.seed + np.arange(20)])
            exact, covered, quiet = results[:, :3].sum(axis=0)
            print(
                f"enzyme, 20 records: exact {exact:.0f}, K in its interval {covered:.0f}, no "
                f"warning {quiet:.0f}, median {np.median(results[:, 3]):.1f} CPU s"
            )
            continue
        model, record, report = CASES[name](arguments.folder)
        model.set_params(random_state=arguments.seed, verbose=False, n_jobs=1)
        for draws in 1, "auto":
            with measured() as cost:
                model.set_params(draws=draws).fit(**record)
        if arguments.print:
            model.print()
        print(
            f"{name}: {report()}. {cost.cpu:.1f} CPU s by {model.backend_}, warnings "
            f"{sorted(cost.warnings)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
