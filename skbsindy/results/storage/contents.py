"""The current format: a header of JSON's types, and arrays with named dimensions.

Every later release must open these files. So each field is named, both ways, here or in `model`,
and a change to what a field means is a new version, with a step in `migrations`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from skbsindy._decisions import Decision
from skbsindy._typing import Floats
from skbsindy.data.records import Clock, Doses, InputSignal, Records, Trajectory
from skbsindy.data.records.doses import ARRAYS as DOSE_ARRAYS
from skbsindy.model import COEF, CONTRIBUTIONS, PROCESS_NOISE, X0, Problem
from skbsindy.model.packing import Packing
from skbsindy.model.stiffness import allowing_for
from skbsindy.numerics.solvers import SOLVERS
from skbsindy.posterior import Posterior
from skbsindy.posterior.convergence import Convergence
from skbsindy.results.storage import settings
from skbsindy.results.storage.dimensions import DIMENSIONS, Arrays, Header, check_dimensions
from skbsindy.results.storage.model import pack_model, unpack_model

_CLOCK_KEYS = ("kind", "origin", "unit", "timezone")
_PACKED = "packed_"
_TYPES = {"bool": np.bool_, "int": np.int64, "float": np.float64}


@dataclass(frozen=True, eq=False)
class SavedFit:
    """All that a fitted estimator consists of.

    `parameters` are its constructor's arguments. `estimate` and `parameter_estimate` are the
    working model: its listed coefficients, and its value of each named parameter that is inferred.
    """

    parameters: Mapping[str, Any]
    library: Any
    problem: Problem
    posterior: Posterior
    estimate: Floats
    parameter_estimate: Floats
    backend_name: str
    seed: int
    decisions: tuple[Decision, ...]
    log_evidence: float | None  # None if the file has none


def pack(fit: SavedFit) -> tuple[Header, dict[str, tuple[tuple[str, ...], np.ndarray]]]:
    """The header, and each array with the names of its dimensions."""
    arrays: Arrays = {"estimate": fit.estimate}
    arrays["parameter_estimate"] = fit.parameter_estimate if fit.parameter_estimate.size else None
    header = {
        "records": _pack_records(fit.problem.records, arrays),
        "model": pack_model(fit.problem, arrays),
        "posterior": _pack_posterior(fit.posterior, fit.problem, arrays),
        "parameters": settings.encode_parameters(fit.parameters, fit.library),
        "fitted_library": settings.encode_library(fit.library, fit.library),
        "backend": fit.backend_name,
        "seed": fit.seed,
        "decisions": list(map(asdict, fit.decisions)),
        "log_evidence": fit.log_evidence,
    }
    present = {name: values for name, values in arrays.items() if values is not None}
    return header, {name: (DIMENSIONS[name], values) for name, values in present.items()}


def unpack(header: Header, arrays: Arrays) -> SavedFit:
    """The fit that `pack` described."""
    check_dimensions(header, arrays)
    problem = unpack_model(header["model"], arrays, _unpack_records(header["records"], arrays))
    named = arrays["parameter_estimate"] if problem.variables.parameters else np.empty(0)
    return SavedFit(
        parameters=settings.decode_parameters(header["parameters"], problem),
        library=settings.decode_fitted_library(header["fitted_library"], problem, named),
        problem=problem,
        posterior=_unpack_posterior(header["posterior"], arrays, problem),
        estimate=arrays["estimate"],
        parameter_estimate=named,
        backend_name=str(header["backend"]),
        seed=int(header["seed"]),
        decisions=tuple(Decision(**fields) for fields in header["decisions"]),
        log_evidence=None if header["log_evidence"] is None else float(header["log_evidence"]),
    )


def _pack_records(records: Records, arrays: Arrays) -> Header:
    trajectories, clock = records.trajectories, records.clock
    arrays["time"] = records.t
    arrays["y"] = records.y
    arrays["errors"] = None if trajectories[0].errors is None else records.errors
    arrays["source_row"] = np.concatenate([each.rows for each in trajectories])
    if signals := [each.inputs for each in trajectories if each.inputs]:
        arrays["input_knots"] = np.concatenate([signal.knots for signal in signals])
        arrays["input_pieces"] = np.concatenate([signal.coefficients for signal in signals])
    if regimens := [each.doses for each in trajectories if each.doses]:
        for name in DOSE_ARRAYS:
            arrays[f"dose_{name}"] = np.concatenate([getattr(each, name) for each in regimens])
    return {
        "doses": records.dose_names,
        "n_doses": [len(each.starts) for each in regimens],
        "columns": records.column_names,
        "inputs": records.input_names,
        "has_column_names": records.has_column_names,
        "clock": {key: getattr(clock, key) for key in (*_CLOCK_KEYS, "name")},
        "labels": [each.label for each in trajectories],
        "resumed": [index for index, each in enumerate(trajectories) if each.resumes],
        "n_rows": [len(each.t) for each in trajectories],
        "n_pieces": [len(signal.coefficients) for signal in signals],
    }


def _unpack_records(fields: Header, arrays: Arrays) -> Records:
    t, y, rows = (_split(arrays[name], fields["n_rows"]) for name in ("time", "y", "source_row"))
    signals: Sequence[InputSignal | None] = [None] * len(t)
    if fields["inputs"]:
        knots = _split(arrays["input_knots"], np.add(fields["n_pieces"], 1))
        signals = list(map(InputSignal, knots, _split(arrays["input_pieces"], fields["n_pieces"])))
    regimens: Sequence[Doses | None] = [None] * len(t)
    if names := tuple(fields["doses"]):
        columns = (_split(arrays[f"dose_{name}"], fields["n_doses"]) for name in DOSE_ARRAYS)
        regimens = list(map(partial(Doses, n_columns=len(names)), *columns))
    parts = zip(t, y, signals, fields["labels"], rows, strict=True)
    clock = fields["clock"]
    records = Records(
        trajectories=tuple(
            Trajectory(*part, resumes=index in fields["resumed"], doses=regimens[index])
            for index, part in enumerate(parts)
        ),
        column_names=tuple(fields["columns"]),
        input_names=tuple(fields["inputs"]),
        clock=Clock(**{key: clock[key] for key in _CLOCK_KEYS}, name=clock.get("name")),
        has_column_names=fields["has_column_names"],
        dose_names=names,
    )
    return records.with_stacked(errors=arrays["errors"]) if "errors" in arrays else records


def _pack_posterior(posterior: Posterior, problem: Problem, arrays: Arrays) -> Header:
    convergence, variables = posterior.convergence, dict(posterior.variables)
    is_packed = variables.pop(COEF).shape[-1] < len(problem.terms.names)
    for name, draws in {COEF: posterior.coef, "sparse_coef": posterior.sparse_coef}.items():
        if name == COEF or not np.array_equal(draws, posterior.coef):
            arrays[_PACKED * is_packed + name] = draws if is_packed else problem.listed(draws)
    arrays.update({name: variables.pop(name, None) for name in [*problem.blocks, CONTRIBUTIONS]})
    arrays.update(r_hat=convergence.rhat, ess=convergence.ess)
    arrays["probability_error"] = convergence.probability_error
    fields: Header = {
        "solver": posterior.solver.name,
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
    coef = _unpack_draws(COEF, arrays, problem)
    names = [*problem.layout_without(PROCESS_NOISE if X0 in arrays else X0).slices]
    names += [CONTRIBUTIONS] * problem.coefficients.is_tied
    variables = {COEF: coef} | {name: arrays[name] for name in names} | members("hyperparameters")
    has_sparse = arrays.keys() & {"sparse_coef", _PACKED + "sparse_coef"}
    shapes = {name: each.shape[2:] for name, each in variables.items()}
    shapes[COEF] = problem.coefficients.fixed.shape
    solver = SOLVERS[fields["solver"]](tolerance=float(fields["tolerance"]))
    return Posterior(
        variables=variables,
        sparse_coef=_unpack_draws("sparse_coef", arrays, problem) if has_sparse else coef,
        solver=allowing_for(solver, problem, variables),
        diagnostics=_unpack_diagnostics(
            {name: shapes[name] for name in fields["diagnosed"]}, arrays
        ),
        statistics=members("statistics"),
    )


def _unpack_draws(name: str, arrays: Arrays, problem: Problem) -> Floats:
    coefficients = problem.coefficients
    if (packed := arrays.get(_PACKED + name)) is None:
        return coefficients.completed(arrays[name])
    # The file's packing is that of the terms in play, whichever this release would choose.
    stored = Packing(coefficients.fixed.shape, coefficients.in_play)
    if packed.shape[2:] != stored.pack(coefficients.fixed).shape:
        raise ValueError("its packed draws are not those of its coefficients")
    return packed if coefficients.is_sparse else stored.unpack(packed)


def _unpack_diagnostics(shapes: Mapping[str, Any], arrays: Arrays) -> dict[str, Convergence]:
    figures = np.column_stack([arrays[name] for name in ("r_hat", "ess", "probability_error")])
    parts = _split(figures, [math.prod(shape) for shape in shapes.values()])
    return {
        name: Convergence(*part.T.reshape(3, *shape))
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def _split(stacked: np.ndarray, counts: Any) -> list[np.ndarray]:
    return np.split(stacked, np.cumsum(counts)[:-1])
