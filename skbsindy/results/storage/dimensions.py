"""The dimensions of each array in a file, and the check that all its parts agree on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Header = dict[str, Any]
Arrays = dict[str, Any]

DIMENSIONS = {
    "time": ("row",),
    "y": ("row", "column"),
    "errors": ("row", "column"),
    "source_row": ("row",),
    "input_knots": ("knot",),
    "input_pieces": ("piece", "power", "input"),
    "dose_starts": ("dose",),
    "dose_ends": ("dose",),
    "dose_amounts": ("dose",),
    "dose_columns": ("dose",),
    "fixed": ("state", "all_terms"),
    "screened": ("state", "all_terms"),
    "entry_cell": ("entry",),
    "entry_source": ("entry",),
    "entry_weight": ("entry",),
    "sizing_rows": ("sizing_row", "variable"),
    "magnitude": ("state",),
    "spread": ("state",),
    "time_scale": ("state",),
    "column_spread": ("column",),
    "sketch": ("row", "variable"),
    "derivatives": ("row", "state"),
    "estimate": ("state", "term"),
    "parameter_estimate": ("parameter",),
    "coef": ("chain", "draw", "state", "term"),
    "sparse_coef": ("chain", "draw", "state", "term"),
    "packed_coef": ("chain", "draw", "state", "place"),
    "packed_sparse_coef": ("chain", "draw", "state", "place"),
    "shares": ("chain", "draw", "source"),
    "parameters": ("chain", "draw", "parameter"),
    "sigma": ("chain", "draw", "column"),
    "process_noise": ("chain", "draw", "state"),
    "x0": ("chain", "draw", "trajectory", "state"),
    "variation": ("chain", "draw", "varying"),
    "deviations": ("chain", "draw", "trajectory", "varying"),
    "hyperparameters": ("hyperparameter", "chain", "draw"),
    "statistics": ("statistic", "chain", "draw"),
    "r_hat": ("quantity",),
    "ess": ("quantity",),
    "probability_error": ("quantity",),
}


def check_dimensions(header: Header, arrays: Arrays) -> None:
    """The compiled code checks no index, so the sizes must be known to agree before it runs."""
    sizes = _stated_sizes(header, arrays)
    _check_columns(header["records"]["columns"], header["model"])
    _check_model(header["model"], sizes)
    _check_coefficients(header["model"], arrays, sizes)
    if not np.isin(arrays.get("dose_columns", []), range(len(header["records"]["doses"]))).all():
        raise ValueError("its doses are not those of its inputs")
    for name in arrays.keys() & DIMENSIONS.keys():
        shape = arrays[name].shape
        pairs = zip(DIMENSIONS[name], shape, strict=True)
        if shape != tuple(sizes.setdefault(dimension, size) for dimension, size in pairs):
            raise ValueError(f"the shape {shape} of {name!r} does not agree with the rest")


def _stated_sizes(header: Header, arrays: Arrays) -> dict[str, int]:
    records, model = header["records"], header["model"]
    variables = [*model["states"], *records["inputs"], *records["doses"], *model["parameters"]]
    return {
        "column": len(records["columns"]),
        "state": len(model["states"]),
        "input": len(records["inputs"]),
        "parameter": len(model["parameters"]),
        "variable": len(variables) + bool(model["timed"]),
        "trajectory": len(records["labels"]),
        "row": sum(records["n_rows"]),
        "piece": sum(records["n_pieces"]),
        "knot": sum(records["n_pieces"]) + len(records["n_pieces"]),
        "power": 4,
        "varying": len(model["varying"]["kinds"]),
        "dose": sum(records["n_doses"]),
        "term": model["n_listed_terms"],
        "all_terms": len(model["terms"]["names"]),
        "source": len(np.unique(arrays["entry_source"])),
    }


def _check_columns(columns: Sequence[str], model: Header) -> None:
    if [each["column"] for each in model["observations"]] != list(range(len(columns))):
        raise ValueError("its observations are not those of its columns")
    observables = [column for column, _ in model["observables"]]
    direct = [name for column, name in enumerate(columns) if column not in observables]
    if not _are_indices(observables, len(columns)) or model["states"][: len(direct)] != direct:
        raise ValueError("its columns are not its states and observables")


def _check_model(model: Header, sizes: dict[str, int]) -> None:
    if model["terms"]["n_variables"] != sizes["variable"]:
        raise ValueError("its terms are not in its variables")
    if not 0 <= model["n_library_terms"] <= sizes["term"] <= sizes["all_terms"]:
        raise ValueError("its counts of terms do not agree")
    if any(len(each) != sizes["state"] for each in [model["stated_starts"], *model["conserved"]]):
        raise ValueError("its starts or its conserved sums are not those of its states")
    named, cells, kinds = (model["varying"][key] for key in ("parameters", "cells", "kinds"))
    limits = (named, sizes["parameter"]), (cells, sizes["state"] * sizes["all_terms"]), (kinds, 3)
    if len(kinds) != len(named) + len(cells) or any({*own} - {*range(end)} for own, end in limits):
        raise ValueError("the things that vary are not among its own")
    if ("parameters" in model["priors"]) != bool(model["parameters"]):
        raise ValueError("its priors are not those of its parameters")
    for name, priors in model["priors"].items():
        if np.shape(priors) != tuple(sizes[dimension] for dimension in DIMENSIONS[name][2:]):
            raise ValueError(f"the priors of {name!r} do not agree with the rest")


def _check_coefficients(model: Header, arrays: Arrays, sizes: dict[str, int]) -> None:
    cells, sources = arrays["entry_cell"], arrays["entry_source"]
    if not (
        np.isin(np.diff(sources, prepend=-1), [0, 1]).all()
        and np.all(sources >= 0)
        and np.all((cells >= 0) & (cells < arrays["fixed"].size))
        and len(model["reactions"]) <= model["n_selectable"] <= sizes["source"]
        and _are_indices(model["positive"], sizes["source"])
        and _are_indices(model["sized_terms"], sizes["all_terms"])
    ):
        raise ValueError("its map to the coefficients is out of range")


def _are_indices(values: list[Any], size: int) -> bool:
    """Whether these are places on an axis of that size, in rising order."""
    return all(type(each) is int for each in values) and values == sorted(
        {*values} & {*range(size)}
    )
