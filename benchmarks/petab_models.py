"""Three mechanisms of PEtab's benchmark collection, fitted from their parameters' ranges alone.

The collection is github.com/Benchmarking-Initiative/Benchmark-Models-PEtab (Hass et al., 2019,
Bioinformatics 35:3073). Each log likelihood is that of the collection's own error model, at its
nominal solution and at the solution of our best draw. Elowitz's is of log10 values.

Run: python benchmarks/petab_models.py CHECKOUT/Benchmark-Models [--models Elowitz] [--max-work 600]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from systems import measured

from skbsindy import BayesianSINDy


def table_of(folder, kind):
    return pd.read_csv(next(folder.glob(f"{kind}_*.tsv")), sep="\t")


def ranges_of(folder):
    table = table_of(folder, "parameters").query("estimate == 1").set_index("parameterId")
    return {
        name: (float(row.lowerBound), float(row.upperBound))
        for name, row in table.iterrows()
        if not name.startswith("sigma")
    }


def elowitz(folder, data):
    known = {
        "GFP_mRNA": "-0.693147*GFP_mRNA/tau_mRNA_GFP",
        "GFP": "GFP_mRNA*eff_GFP/tau_mRNA_GFP - 0.693147*GFP/tau_prot_GFP + by_X",
    }
    definitions = {}
    for gene, repressor in zip("XYZ", "ZXY", strict=True):
        known[f"{gene}_mRNA"] = f"by_{repressor} - 0.693147*{gene}_mRNA/tau_mRNA"
        known[f"{gene}_protein"] = f"{gene}_mRNA*eff/tau_mRNA - 0.693147*{gene}_protein/tau_prot"
        free = f"1/(1 + (max({gene}_protein, 0)/KM)^n_Hill)"
        definitions[f"by_{gene}"] = f"60*(tps_repr + (tps_active - tps_repr)*{free})"
    settings = {
        "known": known,
        "definitions": definitions,
        "hidden": list(known),
        "observables": {"fluorescence": "background + scale*GFP"},
        "x0_prior": {name: f"init_{name}" for name in known},
        "noise": "lognormal",
    }
    return settings, {}, data.observableId


def crauste(folder, data):
    known = {
        "Naive": "-mu_N*Naive - delta_NE*Naive*Pathogen",
        "EarlyEffector": "delta_NE*Naive*Pathogen"
        " + EarlyEffector*(rho_E*Pathogen - mu_EE*EarlyEffector - delta_EL)",
        "LateEffector": "delta_EL*EarlyEffector"
        " - LateEffector*(mu_LL*LateEffector + mu_LE*EarlyEffector + delta_LM)",
        "Memory": "delta_LM*LateEffector",
        "Pathogen": "Pathogen*(rho_P*Pathogen - mu_PE*EarlyEffector - mu_PL*LateEffector - mu_P)",
    }
    settings = {
        "known": known,
        "hidden": ["Pathogen"],
        "x0_prior": dict(zip(known, [8090, 0, 0, 0, 1], strict=True)),
        "noise": "normal",
        "noise_prior": stats.halfnorm(scale=1e-3),  # the errors are known
    }
    columns = data.observableId.str.removeprefix("observable_")
    return settings, {"errors": wide(data, columns, "noiseParameters")[0]}, columns


def fiedler(folder, data):
    definitions = {
        "k1": "k10 - k11*exp(-t/tau2)*(exp(-t/tau1) - 1)",
        # The steady state without inhibitors is the root of a quadratic in pRAF.
        "a": "K_1*(k10 + k2)*k3*(k5 + k6) + k2*k3*k5",
        "b": "K_1*((k10 + k2)*k4*k6 - k10*k3*(k5 + k6))",
        "raf": "(sqrt(b^2 + 4*a*K_1*k10*k4*k6) - b)/(2*a)",
        "mek": "k3*raf/(k3*raf + k4)",
    }
    columns = data.observableParameters.str.removeprefix("s_")
    known = {
        "pRAF": "K_1*k1*(1 - pRAF)/(K_1 + pERK) - k2*pRAF",
        "pMEK": "K_2*k3*pRAF*(1 - pMEK)/(K_2 + Sorafenib) - k4*pMEK",
        "pERK": "K_3*k5*pMEK*(1 - pERK)/(K_3 + UO126) - k6*pERK",
    }
    settings = {
        "known": known,
        "definitions": definitions,
        "hidden": list(known),
        "observables": {e: f"s_{e}*p{e[1:4].upper()}" for e in columns.unique()},
        "x0_prior": {"pRAF": "raf", "pMEK": "mek", "pERK": "k5*mek/(k5*mek + k6)"},
        "noise": "normal",
    }
    doses = table_of(folder, "experimentalCondition")[["Sorafenib", "UO126"]]
    runs = zip(wide(data, columns), doses.to_dict("records"), strict=True)
    return settings, {"u": [pd.DataFrame(own, run.index) for run, own in runs]}, columns


def wide(data, columns, values="measurement"):
    """A table for each condition. Replicates get rows of their own."""
    data = data.assign(column=columns)
    data["replicate"] = data.groupby(["simulationConditionId", "column", "time"]).cumcount()
    table = data.pivot(index=["simulationConditionId", "time", "replicate"], columns="column")
    return [e.droplevel([0, 2]).astype(float) for _, e in table[values].groupby(level=0)]


def log_likelihood(name, data, predicted, scales):
    """With each σ that the collection estimates at its best value."""
    errors = data.measurement - predicted
    if name == "Crauste":
        return stats.norm.logpdf(errors, scale=data.noiseParameters).sum()
    if name == "Elowitz":
        errors = np.log10(data.measurement / predicted)
    factors = data.observableParameters.map(scales) if name == "Fiedler" else 1.0
    sigmas = ((errors / factors) ** 2).groupby(data.observableId).transform("mean") ** 0.5
    return stats.norm.logpdf(errors, scale=sigmas * factors).sum()


def best_of_draws(name, model, data, columns):
    predicted = np.empty((len(model.coef_samples_), len(data)))
    for index, (_, own) in enumerate(data.groupby("simulationConditionId")):
        forecast = model.forecast(own.time, trajectory=index, noise=False, n_draws=len(predicted))
        places = [forecast.feature_names.index(each) for each in columns[own.index]]
        predicted[:, own.index] = forecast.samples[:, np.arange(len(own)), places]
    draws = pd.DataFrame(model.parameter_samples_).to_dict("records")
    pairs = zip(predicted, draws, strict=True)
    return np.nanmax([log_likelihood(name, data, *each) for each in pairs])


def main():
    models = {"Elowitz": elowitz, "Fiedler": fiedler, "Crauste": crauste}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path)
    parser.add_argument("--models", nargs="+", default=list(models))
    parser.add_argument("--max-work", type=float, default=600)
    arguments = parser.parse_args()
    for name in arguments.models:
        folder = next(arguments.collection.glob(f"{name}_*"))
        data = table_of(folder, "measurementData")
        settings, extras, columns = models[name](folder, data)
        model = BayesianSINDy(
            parameters=ranges_of(folder),
            t0=0,
            process_noise=False,
            max_work=arguments.max_work,
            n_jobs=1,
            random_state=0,
            verbose=False,
            **settings,
        )
        runs = wide(data, columns)
        with measured() as cost:
            model.fit(runs if len(runs) > 1 else runs[0], **extras)
        nominal = table_of(folder, "parameters").set_index("parameterId").nominalValue
        simulated = table_of(folder, "simulatedData")
        keys = ["simulationConditionId", "time", "observableId"]
        keys += ["observableParameters"] * (name == "Fiedler")
        solution = data.join(simulated.groupby(keys).simulation.mean(), on=keys).simulation
        theirs = log_likelihood(name, data, solution, nominal)
        print(
            f"{name}: {best_of_draws(name, model, data, columns):.1f}, nominal {theirs:.1f};",
            f"σ {model.sigma_.round(3)}; {cost.cpu:.0f} CPU s;",
            *sorted(cost.warnings),
            flush=True,
        )


if __name__ == "__main__":
    main()
