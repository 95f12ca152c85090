"""Version 1 of the format: a header of JSON's types, and arrays with named dimensions.

Every later release must open these files. So each field is named here, both ways, and nothing
follows from the package's own classes: when one of those changes, `unpack` makes up the difference.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.libraries import Terms
from skbsindy.posterior import Posterior
from skbsindy.posterior.convergence import Convergence
from skbsindy.priors import Prior
from skbsindy.problem import Coefficients, Problem, Sizes
from skbsindy.records import Clock, InputSignal, Records, Trajectory
from skbsindy.storage import settings
from skbsindy.storage.values import (
    NeedsCodeError,
    decode,
    decode_distribution,
    encode,
    encode_distribution,
)

Header = dict[str, Any]
Arrays = dict[str, Any]

_FIXED, _SELECTABLE, _REQUIRED = 0, 1, 2
_DIMENSIONS = {
    "time": ("row",),
    "y": ("row", "state"),
    "source_row": ("row",),
    "input_knots": ("knot",),
    "input_pieces": ("piece", "power", "input"),
    "role": ("state", "all_terms"),
    "fixed": ("state", "all_terms"),
    "prior_scale": ("state", "all_terms"),
    "magnitude": ("state",),
    "spread": ("state",),
    "time_scale": ("state",),
    "sketch": ("row", "variable"),
    "derivatives": ("row", "state"),
    "estimate": ("state", "term"),
    "coef": ("chain", "draw", "state", "term"),
    "sparse_coef": ("chain", "draw", "state", "term"),
    "sigma": ("chain", "draw", "state"),
    "process_noise": ("chain", "draw", "state"),
    "x0": ("chain", "draw", "trajectory", "state"),
    "hyperparameters": ("hyperparameter", "chain", "draw"),
    "statistics": ("statistic", "chain", "draw"),
    "r_hat": ("quantity",),
    "ess": ("quantity",),
    "probability_error": ("quantity",),
}
_TYPES = {"bool": np.bool_, "int": np.int64, "float": np.float64}


@dataclass(frozen=True, eq=False)
class SavedFit:
    """All that a fitted estimator consists of."""

    parameters: Mapping[str, Any]
    library: Any
    problem: Problem
    posterior: Posterior
    estimate: Floats
    backend_name: str
    seed: int


def pack(fit: SavedFit) -> tuple[Header, dict[str, tuple[tuple[str, ...], np.ndarray]]]:
    """The header, and each array with the names of its dimensions."""
    arrays: Arrays = {"estimate": fit.estimate}
    header = {
        "records": _pack_records(fit.problem.records, arrays),
        "model": _pack_model(fit.problem, arrays),
        "posterior": _pack_posterior(fit.posterior, arrays),
        "parameters": settings.encode_parameters(fit.parameters),
        "fitted_library": settings.encode_library(fit.library),
        "backend": fit.backend_name,
        "seed": fit.seed,
    }
    present = {name: values for name, values in arrays.items() if values is not None}
    return header, {name: (_DIMENSIONS[name], values) for name, values in present.items()}


def unpack(header: Header, arrays: Arrays) -> SavedFit:
    """The fit that `pack` described."""
    _check_shapes(header, arrays)
    problem = _unpack_model(header["model"], arrays, _unpack_records(header["records"], arrays))
    return SavedFit(
        parameters=settings.decode_parameters(header["parameters"], problem),
        library=settings.decode_fitted_library(header["fitted_library"], problem),
        problem=problem,
        posterior=_unpack_posterior(header["posterior"], arrays),
        estimate=arrays["estimate"],
        backend_name=str(header["backend"]),
        seed=int(header["seed"]),
    )


def _pack_records(records: Records, arrays: Arrays) -> Header:
    trajectories, clock = records.trajectories, records.clock
    arrays["time"] = np.concatenate([each.t for each in trajectories])
    arrays["y"] = records.y
    arrays["source_row"] = np.concatenate([each.rows for each in trajectories])
    if signals := [each.inputs for each in trajectories if each.inputs]:
        arrays["input_knots"] = np.concatenate([signal.knots for signal in signals])
        arrays["input_pieces"] = np.concatenate([signal.coefficients for signal in signals])
    return {
        "states": records.state_names,
        "inputs": records.input_names,
        "has_column_names": records.has_column_names,
        "clock": {name: getattr(clock, name) for name in ("kind", "origin", "unit", "timezone")},
        "labels": [each.label for each in trajectories],
        "n_rows": [len(each.t) for each in trajectories],
        "n_pieces": [len(signal.coefficients) for signal in signals],
    }


def _unpack_records(fields: Header, arrays: Arrays) -> Records:
    t, y, rows = (_split(arrays[name], fields["n_rows"]) for name in ("time", "y", "source_row"))
    signals: Sequence[InputSignal | None] = [None] * len(t)
    if fields["inputs"]:
        knots = _split(arrays["input_knots"], np.add(fields["n_pieces"], 1))
        signals = list(map(InputSignal, knots, _split(arrays["input_pieces"], fields["n_pieces"])))
    parts = zip(t, y, signals, fields["labels"], rows, strict=True)
    clock = fields["clock"]
    return Records(
        trajectories=tuple(Trajectory(*part) for part in parts),
        state_names=tuple(fields["states"]),
        input_names=tuple(fields["inputs"]),
        clock=Clock(clock["kind"], clock["origin"], clock["unit"], clock["timezone"]),
        has_column_names=fields["has_column_names"],
    )


def _pack_model(problem: Problem, arrays: Arrays) -> Header:
    coefficients, sizes = problem.coefficients, problem.sizes
    role, scale = np.full(coefficients.fixed.shape, _FIXED), np.zeros(coefficients.fixed.shape)
    selectable = np.arange(coefficients.n_free) < coefficients.n_selectable
    role.flat[coefficients.slots] = np.where(selectable, _SELECTABLE, _REQUIRED)
    scale.flat[coefficients.slots] = coefficients.scales
    arrays.update(role=role, prior_scale=scale, fixed=coefficients.fixed)
    arrays.update(magnitude=sizes.magnitude, spread=sizes.spread, time_scale=sizes.time_scale)
    arrays.update(sketch=problem.sketch, derivatives=problem.derivatives)
    try:
        prior = encode(problem.prior)
    except NeedsCodeError as error:
        raise TypeError(f"The prior cannot be saved: {error}. Use pickle instead.") from None
    return {
        "terms": json.loads(problem.terms.to_json()),
        "n_library_terms": problem.n_library_terms,
        "prior": prior,
        "lognormal": bool(problem.lognormal),
        "process_noise": problem.process_noise,
        "noise_priors": list(map(encode_distribution, problem.noise_priors)),
        "process_noise_priors": list(map(encode_distribution, problem.process_noise_priors)),
        "x0_priors": [list(map(encode_distribution, priors)) for priors in problem.x0_priors],
    }


def _unpack_model(fields: Header, arrays: Arrays, records: Records) -> Problem:
    selectable, required = (np.flatnonzero(arrays["role"] == r) for r in (_SELECTABLE, _REQUIRED))
    slots = np.append(selectable, required).astype(np.int64)
    scales = arrays["prior_scale"].ravel()[slots]
    if not isinstance(prior := decode(fields["prior"]), Prior):
        raise ValueError(f"{prior!r} is no prior")
    return Problem(
        records=records,
        terms=Terms.from_json(json.dumps(fields["terms"])),
        n_library_terms=fields["n_library_terms"],
        coefficients=Coefficients(arrays["fixed"], slots, scales, len(selectable)),
        prior=prior,
        lognormal=bool(fields["lognormal"]),
        process_noise=fields["process_noise"],
        noise_priors=tuple(map(decode_distribution, fields["noise_priors"])),
        process_noise_priors=tuple(map(decode_distribution, fields["process_noise_priors"])),
        x0_priors=tuple(tuple(map(decode_distribution, each)) for each in fields["x0_priors"]),
        sizes=Sizes(arrays["magnitude"], arrays["spread"], arrays["time_scale"]),
        sketch=arrays["sketch"],
        derivatives=arrays.get("derivatives"),
    )


def _pack_posterior(posterior: Posterior, arrays: Arrays) -> Header:
    convergence = posterior.convergence
    arrays.update(coef=posterior.coef, sigma=posterior.sigma)
    arrays.update(process_noise=posterior.process_noise, x0=posterior.x0)
    arrays.update(r_hat=convergence.rhat, ess=convergence.ess)
    arrays["probability_error"] = convergence.probability_error
    if not np.array_equal(posterior.sparse_coef, posterior.coef):
        arrays["sparse_coef"] = posterior.sparse_coef
    fields: Header = {"tolerance": float(posterior.tolerance)}
    groups = {"hyperparameters": posterior.hyperparameters, "statistics": posterior.statistics}
    for group, variables in groups.items():
        arrays[group] = np.array(list(variables.values()), dtype=float) if variables else None
        fields[group] = {
            name: {"b": "bool", "i": "int", "u": "int"}.get(values.dtype.kind, "float")
            for name, values in variables.items()
        }
    return fields


def _unpack_posterior(fields: Header, arrays: Arrays) -> Posterior:
    def variables(group: str) -> Arrays:
        pairs = zip(fields[group].items(), arrays.get(group, []), strict=True)
        return {name: values.astype(_TYPES[kind]) for (name, kind), values in pairs}

    if ("x0" in arrays) == ("process_noise" in arrays):
        raise ValueError("it must hold exactly one of x0 and process_noise")
    return Posterior(
        coef=arrays["coef"],
        sparse_coef=arrays["sparse_coef" if "sparse_coef" in arrays else "coef"],
        sigma=arrays["sigma"],
        process_noise=arrays.get("process_noise"),
        x0=arrays.get("x0"),
        tolerance=float(fields["tolerance"]),
        convergence=Convergence(arrays["r_hat"], arrays["ess"], arrays["probability_error"]),
        hyperparameters=variables("hyperparameters"),
        statistics=variables("statistics"),
    )


def _check_shapes(header: Header, arrays: Arrays) -> None:
    """The compiled code checks no index, so the sizes must be known to agree before it runs."""
    records, model = header["records"], header["model"]
    sizes = {
        "state": len(records["states"]),
        "input": len(records["inputs"]),
        "variable": len(records["states"]) + len(records["inputs"]),
        "trajectory": len(records["labels"]),
        "row": sum(records["n_rows"]),
        "piece": sum(records["n_pieces"]),
        "knot": sum(records["n_pieces"]) + len(records["n_pieces"]),
        "power": 4,
        "term": model["n_library_terms"],
        "all_terms": len(model["terms"]["names"]),
    }
    if model["terms"]["n_variables"] != sizes["variable"]:
        raise ValueError("its terms are not in its states and inputs")
    for name in arrays.keys() & _DIMENSIONS.keys():
        shape = arrays[name].shape
        pairs = zip(_DIMENSIONS[name], shape, strict=True)
        if shape != tuple(sizes.setdefault(dimension, size) for dimension, size in pairs):
            raise ValueError(f"the shape {shape} of {name!r} does not agree with the rest")


def _split(stacked: np.ndarray, counts: Any) -> list[np.ndarray]:
    return np.split(stacked, np.cumsum(counts)[:-1])
