"""The current format: a header of JSON's types, and arrays with named dimensions.

Every later release must open these files. So each field is named here, both ways, and a change
to what a field means is a new version, with a step in `migrations`.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from skbsindy._typing import Floats
from skbsindy.dynamics import Link
from skbsindy.libraries import Terms
from skbsindy.observations import NOISE_FAMILIES, WRAPPERS, Observation, Wrapper
from skbsindy.posterior import Posterior
from skbsindy.posterior.convergence import Convergence
from skbsindy.priors import Prior
from skbsindy.problem import COEF, PROCESS_NOISE, SIGMA, X0, Block, Coefficients, Problem, Sizes
from skbsindy.problem.stiffness import allowing_for
from skbsindy.records import Clock, InputSignal, Records, Trajectory
from skbsindy.solvers import SOLVERS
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

_DIMENSIONS = {
    "time": ("row",),
    "y": ("row", "state"),
    "errors": ("row", "state"),
    "source_row": ("row",),
    "input_knots": ("knot",),
    "input_pieces": ("piece", "power", "input"),
    "fixed": ("state", "all_terms"),
    "entry_cell": ("entry",),
    "entry_source": ("entry",),
    "entry_weight": ("entry",),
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
        "posterior": _pack_posterior(fit.posterior, fit.problem, arrays),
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
        posterior=_unpack_posterior(header["posterior"], arrays, problem),
        estimate=arrays["estimate"],
        backend_name=str(header["backend"]),
        seed=int(header["seed"]),
    )


def _pack_records(records: Records, arrays: Arrays) -> Header:
    trajectories, clock = records.trajectories, records.clock
    arrays["time"] = np.concatenate([each.t for each in trajectories])
    arrays["y"] = records.y
    arrays["errors"] = None if trajectories[0].errors is None else records.errors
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
    records = Records(
        trajectories=tuple(Trajectory(*part) for part in parts),
        state_names=tuple(fields["states"]),
        input_names=tuple(fields["inputs"]),
        clock=Clock(clock["kind"], clock["origin"], clock["unit"], clock["timezone"]),
        has_column_names=fields["has_column_names"],
    )
    return records.with_stacked(errors=arrays["errors"]) if "errors" in arrays else records


def _pack_model(problem: Problem, arrays: Arrays) -> Header:
    coefficients, sizes = problem.coefficients, problem.sizes
    arrays.update(fixed=coefficients.fixed, entry_cell=coefficients.cells)
    arrays.update(entry_source=coefficients.sources, entry_weight=coefficients.weights)
    arrays.update(magnitude=sizes.magnitude, spread=sizes.spread, time_scale=sizes.time_scale)
    arrays.update(sketch=problem.rough_paths, derivatives=problem.derivatives)
    try:
        prior = encode(problem.prior)
    except NeedsCodeError as error:
        raise TypeError(f"The prior cannot be saved: {error}. Use pickle instead.") from None
    return {
        "terms": json.loads(problem.terms.to_json()),
        "n_library_terms": problem.n_listed_terms,
        "n_selectable": coefficients.n_selectable,
        "prior": prior,
        "observations": list(map(_pack_observation, problem.observations)),
        "populations": problem.populations.tolist(),
        "process_noise": problem.process_noise,
        "priors": {
            name: np.frompyfunc(encode_distribution, 1, 1)(block.priors).tolist()
            for name, block in problem.blocks.items()
        },
        "x0_given": problem.x0_given.tolist(),
        "solver": problem.solver.name,
    }


def _unpack_model(fields: Header, arrays: Arrays, records: Records) -> Problem:
    if not isinstance(prior := decode(fields["prior"]), Prior):
        raise ValueError(f"{prior!r} is no prior")
    observations = tuple(_unpack_observation(**each) for each in fields["observations"])
    cells, sources, weights = (arrays[f"entry_{name}"] for name in ("cell", "source", "weight"))
    priors = {
        name: np.frompyfunc(decode_distribution, 1, 1)(fields["priors"][name])
        for name in (SIGMA, PROCESS_NOISE, X0)
    }
    positive = {X0: [each.link.positive for each in observations]}
    return Problem(
        records=records,
        observations=observations,
        terms=Terms.from_json(json.dumps(fields["terms"])),
        n_listed_terms=fields["n_library_terms"],
        coefficients=Coefficients(
            arrays["fixed"], cells, sources, weights, int(fields["n_selectable"])
        ),
        prior=prior,
        populations=np.array(fields["populations"], bool),
        blocks={name: Block.of(name, priors[name], positive.get(name, True)) for name in priors},
        x0_given=np.array(fields["x0_given"], bool),
        process_noise=fields["process_noise"],
        sizes=Sizes(arrays["magnitude"], arrays["spread"], arrays["time_scale"]),
        rough_paths=arrays["sketch"],
        derivatives=arrays.get("derivatives"),
        solver=SOLVERS[fields["solver"]](),
    )


def _pack_observation(observation: Observation) -> Header:
    fields = {"family": observation.name} | asdict(observation)
    if isinstance(observation, Wrapper):
        fields["inner"] = _pack_observation(observation.inner)
    return fields


def _unpack_observation(family: str, link: Header, **settings: Any) -> Observation:
    if "inner" in settings:
        settings["inner"] = _unpack_observation(**settings["inner"])
    return (NOISE_FAMILIES | WRAPPERS)[family](link=Link(**link), **settings)


def _pack_posterior(posterior: Posterior, problem: Problem, arrays: Arrays) -> Header:
    convergence, variables = posterior.convergence, dict(posterior.variables)
    arrays[COEF] = problem.listed(variables.pop(COEF))
    arrays.update({name: variables.pop(name, None) for name in problem.blocks})
    arrays.update(r_hat=convergence.rhat, ess=convergence.ess)
    arrays["probability_error"] = convergence.probability_error
    if not np.array_equal(posterior.sparse_coef, posterior.coef):
        arrays["sparse_coef"] = problem.listed(posterior.sparse_coef)
    fields: Header = {
        "tolerance": float(posterior.solver.tolerance),
        "diagnosed": list(posterior.diagnostics),
    }
    for group, members in {
        "hyperparameters": variables,
        "statistics": posterior.statistics,
    }.items():
        arrays[group] = np.array(list(members.values()), dtype=float) if members else None
        fields[group] = {
            name: {"b": "bool", "i": "int", "u": "int"}.get(values.dtype.kind, "float")
            for name, values in members.items()
        }
    return fields


def _unpack_posterior(fields: Header, arrays: Arrays, problem: Problem) -> Posterior:
    def members(group: str) -> Arrays:
        pairs = zip(fields[group].items(), arrays.get(group, []), strict=True)
        return {name: values.astype(_TYPES[kind]) for (name, kind), values in pairs}

    if (X0 in arrays) == (PROCESS_NOISE in arrays):
        raise ValueError("it must hold exactly one of x0 and process_noise")
    coef = problem.coefficients.completed(arrays[COEF])
    blocks = {name: arrays[name] for name in problem.layout(filtered=X0 not in arrays).blocks}
    variables = {COEF: coef} | blocks | members("hyperparameters")
    sparse = arrays.get("sparse_coef")
    solver = replace(problem.solver, tolerance=float(fields["tolerance"]))
    return Posterior(
        variables=variables,
        sparse_coef=coef if sparse is None else problem.coefficients.completed(sparse),
        solver=allowing_for(solver, problem, coef),
        diagnostics=_unpack_diagnostics(
            {name: variables[name].shape[2:] for name in fields["diagnosed"]}, arrays
        ),
        statistics=members("statistics"),
    )


def _unpack_diagnostics(shapes: Mapping[str, Any], arrays: Arrays) -> dict[str, Convergence]:
    figures = np.column_stack([arrays[name] for name in ("r_hat", "ess", "probability_error")])
    parts = _split(figures, [math.prod(shape) for shape in shapes.values()])
    return {
        name: Convergence(*part.T.reshape(3, *shape))
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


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
    if [each["state"] for each in model["observations"]] != list(range(sizes["state"])):
        raise ValueError("its observations are not those of its states")
    for name, priors in model["priors"].items():
        if np.shape(priors) != tuple(sizes[dimension] for dimension in _DIMENSIONS[name][2:]):
            raise ValueError(f"the priors of {name!r} do not agree with the rest")
    cells, sources = arrays["entry_cell"], arrays["entry_source"]
    in_order = np.isin(np.diff(sources, prepend=-1), [0, 1]).all() and np.all(sources >= 0)
    if not (in_order and np.all((cells >= 0) & (cells < arrays["fixed"].size))):
        raise ValueError("its map to the coefficients is out of range")
    for name in arrays.keys() & _DIMENSIONS.keys():
        shape = arrays[name].shape
        pairs = zip(_DIMENSIONS[name], shape, strict=True)
        if shape != tuple(sizes.setdefault(dimension, size) for dimension, size in pairs):
            raise ValueError(f"the shape {shape} of {name!r} does not agree with the rest")


def _split(stacked: np.ndarray, counts: Any) -> list[np.ndarray]:
    return np.split(stacked, np.cumsum(counts)[:-1])
