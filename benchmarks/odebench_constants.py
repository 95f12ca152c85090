"""Recovery on the ODEBench systems that no polynomial library holds, with their constants unknown.

The file is that of `odebench.py`. Each system's library has the quadratic terms, its own other
terms, and two wrong terms of like form. A constant inside a term is known to within a factor of 30:
its range spans that factor either way from a centre, which is itself off by up to a factor of 10.
Each record is fitted a second time with the constants given. The noise is 1% of each state's sd.

Run: python benchmarks/odebench_constants.py odebench.json [--seed 0] [--n-jobs 2] [--ids 14 15]
"""

import argparse
import json
import re
from pathlib import Path

import numpy as np
import sympy
from joblib import Parallel, delayed
from scipy.integrate import solve_ivp
from systems import is_exact, measured, with_noise

from skbsindy import BayesianSINDy, PolynomialLibrary, SymbolicLibrary

T = np.linspace(0, 10, 150)
NAMES = "x", "y", "z", "w"
# By system: its own terms, two wrong ones, and the constants. Those of wrong terms are invented.
LIBRARIES = {
    4: ("1/(1 + exp(a - b*x))", "exp(-c*x); x/(d + x)", (0.5, 1 / 0.96, 1, 1)),
    7: ("x*log(a*x)", "x^2*log(b*x); x/(c + x)", (2.29, 1, 5)),
    10: ("x*abs(1 - x)^a; abs(x)^a*(1 - x)", "abs(x)^b; x/(c + x)", (1.2, 0.5, 0.5)),
    13: ("sin(x); sin(x)*cos(x)", "cos(x); cos(x)^2", ()),
    14: ("x^2/(a + x^2)", "x/(b + x); 1/(c + x^2)", (449.44, 20, 400)),
    15: ("x^2/(a + x^2)", "x/(b + x); 1/(c + x)", (1, 10, 10)),
    16: ("x^3; x^5", "x^4; x^6", ()),
    18: ("x/(a + x)", "x^2/(b + x^2); exp(-x/c)", (50, 900, 30)),
    19: ("x/(a + x)", "x^2/(b + x^2); exp(-c*x)", (0.8, 0.5, 1)),
    20: ("x^2/(a + x^2)", "x/(b + x); x^3/(c + x^3)", (1, 1, 1)),
    21: ("exp(-a*x)", "x*exp(-b*x); x/(c + x)", (1, 1, 1)),
    22: ("x^5/(a + x^5)", "x/(b + x); x^2/(c + x^2)", (123, 3, 9)),
    23: ("sin(x)", "cos(x); sin(2*x)", ()),
    28: ("sin(x)", "cos(x); sin(y)", ()),
    33: ("sin(y); cos(y)/x", "cos(y); sin(y)/x", ()),
    34: ("sin(x); sin(x)*cos(x)", "cos(x); sin(y)", ()),
    35: ("cos(x)/tan(y); sin(x)*sin(y)^2; sin(x)*cos(y)^2", "sin(x)/tan(y); cos(x)", ()),
    36: ("sin(x); y*cos(x)", "cos(x); y*sin(x)", ()),
    42: ("x*y/(a + x^2)", "x*y/(b + x); y/(c + y)", (1, 2, 5)),
    43: ("sin(x)", "cos(x); sin(y)", ()),
    44: ("sin(x); y*abs(y)", "cos(x); x*abs(x)", ()),
    46: ("sin(x); sin(y); sin(x - y)", "cos(x - y); sin(x + y)", ()),
    47: (
        "1/(1 + exp(a*y - b)); 1/(1 + exp(a*x - b))",
        "x/(c + x); y/(c + y)",
        (4.89, 1.4, 1),
    ),
    48: ("x*y/(1 + a*x^2)", "x*y/(1 + b*x); y/(1 + c*y)", (0.48, 0.5, 0.1)),
    51: ("sin(y)*cos(x)", "sin(x)*cos(y); sin(x - y)", ()),
    53: (
        "x*y/(a + x); x*y/(b + y); y/(c + y)",
        "x/(d + x); z/(e + z)",
        (0.1, 2, 0.1, 0.3, 1),
    ),
    60: ("x^3*z; z^3; x^2*z; y^2*z", "y^3*z; x*z^2", ()),
    62: (
        "1/(1 + exp(a*y + b*z - c)); 1/(1 + exp(b*x + a*w - c))",
        "tanh(d*x); tanh(d*z)",
        (0.4, 0.89, 1.4, 1),
    ),
}


def library_of(number):
    own, wrong, values = LIBRARIES[number]
    terms = f"{own}; {wrong}".split("; ")
    constants = sorted(set(re.findall(r"\b[a-e]\b", " ".join(terms))))
    library = PolynomialLibrary(2) + SymbolicLibrary(terms)
    return library, dict(zip(constants, values, strict=True))


def true_coefficients(model, slopes, path):
    """By regression on the library with its constants given, at points around the path."""
    rng = np.random.default_rng(0)
    points = path[rng.integers(len(path), size=2000)] * rng.uniform(0.2, 1, (2000, path.shape[1]))
    terms, targets = np.asarray(model.feature_library_.transform(points)), slopes(points.T).T
    sizes = np.linalg.norm(terms, axis=0)
    shares = np.linalg.lstsq(terms / sizes, targets / np.linalg.norm(targets, axis=0))[0].T
    assert np.allclose(shares @ (terms / sizes).T, (targets / np.linalg.norm(targets, axis=0)).T)
    return np.abs(shares) > 1e-6


def compare(system, start, seed):
    rng, names = np.random.default_rng(seed), list(NAMES[: system["dim"]])
    symbols = sympy.symbols(f"x_:{len(names)}")
    function = sympy.lambdify([symbols], sympy.sympify(system["equations"]))

    def slopes(states):
        return np.array(np.broadcast_arrays(*function(states)))

    options = {"method": "LSODA", "t_eval": T, "rtol": 1e-10, "atol": 1e-12}
    path = solve_ivp(lambda _, x: slopes(x), T[[0, -1]], system["inits"][start], **options).y.T
    X, (library, constants) = with_noise(path, 0.01, rng), library_of(system["id"])
    centres = {name: value * 10 ** rng.uniform(-1, 1) for name, value in constants.items()}
    ranges = {name: (centre / 30, centre * 30) for name, centre in centres.items()}
    results, truth = {}, None
    for kind, parameters in ("given", constants), ("unknown", ranges):
        if kind == "given" or constants:
            model = BayesianSINDy(library, parameters=parameters, random_state=0, verbose=False)
            with measured() as cost:
                model.set_params(n_jobs=1).fit(X, T, feature_names=names)
        truth = true_coefficients(model, slopes, path) if truth is None else truth
        probability = model.inclusion_probability_
        is_wrong = probability[~truth].max() > 0.95 or probability[truth].min() < 0.05
        converged = "ConvergenceWarning" not in cost.warnings
        results[kind] = is_exact(model.coef_, truth), is_wrong, converged, cost.cpu
    return system["id"], start, results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--ids", type=int, nargs="+", default=list(LIBRARIES))
    arguments = parser.parse_args()
    systems = [e for e in json.loads(arguments.file.read_text()) if e["id"] in arguments.ids]
    jobs = Parallel(arguments.n_jobs, return_as="generator")(
        delayed(compare)(system, start, [arguments.seed, system["id"], start])
        for system in systems
        for start in range(2)
    )
    results = []
    for number, start, result in jobs:
        results.append(result)
        parts = (f"{kind} {np.round(each).astype(int)}" for kind, each in result.items())
        print(f"system {number}, start {start}:", *parts, flush=True)
    for kind in "given", "unknown":
        exact, wrong, converged, seconds = np.transpose([each[kind] for each in results])
        print(
            f"constants {kind}, {len(results)} records: exact {exact.sum():.0f}, confidently wrong "
            f"{wrong.sum():.0f}, converged {converged.sum():.0f}; CPU s with any compiling: median "
            f"{np.median(seconds):.1f}, longest {seconds.max():.0f}"
        )


if __name__ == "__main__":
    main()
