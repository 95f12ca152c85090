"""The optimizer's argument `known`. pysindy passes no names, so positions serve as well."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from skbsindy._names import index_of
from skbsindy.problem.rules import Knowledge

_OTHERS = "*"


def read_known(known: Any, target_names: Sequence[str], term_names: Sequence[str]) -> Knowledge:
    """Validate `known` against the targets and the terms."""
    knowledge = Knowledge.none(len(target_names), len(term_names))
    if known is None:
        return knowledge
    if isinstance(known, pd.Series):
        known = known.to_frame(target_names[0]).T
    if not isinstance(known, Mapping):
        known = _from_table(known, target_names, term_names)
    elif len(target_names) == 1 and not any(isinstance(each, Mapping) for each in known.values()):
        known = {0: known}
    equations = _by_name(known, target_names, "target", "known")
    for target, name in enumerate(target_names):
        rules, argument = equations.get(name, equations.get(_OTHERS, {})), f"known[{name!r}]"
        if not isinstance(rules, Mapping):
            raise TypeError(
                f'{argument} must be a dict by term, such as {{2: "positive"}}, not {rules!r}.'
            )
        knowledge.note(target, _by_name(rules, term_names, "term", argument), term_names, argument)
    return knowledge


def _by_name(
    entries: Mapping[Any, Any], names: Sequence[str], kind: str, argument: str
) -> dict[str, Any]:
    named = {}
    for key, entry in entries.items():
        if isinstance(key, Integral):
            if not -len(names) <= int(key) < len(names):
                raise ValueError(
                    f"{argument} has the position {key}, but there are {len(names)} {kind}s."
                )
            name = names[int(key)]
        elif key == _OTHERS:
            name = key
        elif _are_unnamed(names, kind) and key not in names:
            raise ValueError(
                f"{argument} names the {kind} {key!r}, but the {kind}s came without names, as they "
                "do from pysindy. Give its position, or give known as a table shaped like coef_."
            )
        else:
            name = names[index_of(key, names, kind=kind, argument=argument)]
        if name in named:
            raise ValueError(f"{argument} gives the {kind} {name!r} twice.")
        named[name] = entry
    return named


def _from_table(
    table: Any, target_names: Sequence[str], term_names: Sequence[str]
) -> dict[Any, Any]:
    """A DataFrame's labels count where the data have names too. Otherwise positions do."""
    targets: Sequence[Any] = range(len(target_names))
    terms: Sequence[Any] = range(len(term_names))
    if isinstance(table, pd.DataFrame):
        targets = targets if _are_unnamed(target_names, "target") else list(table.index)
        terms = terms if _are_unnamed(term_names, "term") else list(table.columns)
        table = table.to_numpy(object)
    if not _is_list(table):
        raise TypeError(
            'known must be a dict such as {0: {2: "positive"}}, or a table of rules shaped like '
            f"coef_, not {table!r}."
        )
    is_one_row = len(targets) == 1 and not (len(table) == 1 and _is_list(table[0]))
    rows = [table] if is_one_row else table
    if len(rows) != len(targets) or any(not _is_list(r) or len(r) != len(terms) for r in rows):
        raise ValueError(
            f"As a table, known must have a row for each of the {len(targets)} target(s) and a "
            f"column for each of the {len(terms)} term(s), with None or NaN for no rule."
        )
    return {
        target: {term: rule for term, rule in zip(terms, row, strict=True) if not _is_blank(rule)}
        for target, row in zip(targets, rows, strict=True)
    }


def _are_unnamed(names: Sequence[str], kind: str) -> bool:
    return all(name == f"{kind}{index}" for index, name in enumerate(names))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_blank(rule: Any) -> bool:
    return rule is None or rule is pd.NA or (isinstance(rule, Real) and np.isnan(float(rule)))
