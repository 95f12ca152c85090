"""The columns that say which experiment a row belongs to, and which state it measures."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from skbsindy.spreadsheets.cells import Kind
from skbsindy.spreadsheets.columns import Column, find_column
from skbsindy.spreadsheets.names import names_states, names_trajectories


@dataclass
class Labels:
    """The columns of labels. Only a long table has one for the states."""

    trajectories: list[Column] = field(default_factory=list)
    states: list[Column] = field(default_factory=list)

    @property
    def columns(self) -> list[Column]:
        """All of them."""
        return self.trajectories + self.states


def name_labels(columns: list[Column], trajectory: object) -> Labels:
    """The labels that the argument `trajectory` names."""
    if trajectory is None or trajectory is False:
        return Labels()
    names = trajectory if isinstance(trajectory, list | tuple) else [trajectory]
    return Labels([find_column(columns, name, "trajectory")[0] for name in names])


def find_labels(columns: list[Column], times: pd.Series, labels: Labels, settled: bool) -> None:
    """Add to `labels` those of `columns` that are labels too.

    A column's name can give its role. Otherwise it is a label only if it tells apart rows that
    share a time. `settled` says that the user has named every label of the experiments.
    """

    def n_repeats(*more: Column) -> int:
        keys = [_filled(column).reindex(times.index) for column in (*labels.columns, *more)]
        return int(pd.concat([times, *keys], axis=1, ignore_index=True).duplicated().sum())

    def separates(column: Column) -> bool:
        return n_repeats(column) < n_repeats()

    # The finest come first, so that a subject's treatment is seen to add nothing.
    repeating = sorted(filter(_repeats, columns), key=lambda column: -len(set(column.texts)))
    for column in repeating:
        named = names_states(column.name) and not labels.states
        if named and (column.kind is Kind.TEXT or separates(column)):
            labels.states.append(column)
    for column in repeating if not settled else ():
        first_text = column.kind is Kind.TEXT and not labels.trajectories
        if names_trajectories(column.name) and (first_text or separates(column)):
            labels.trajectories.append(column)
    n_measured = sum(x.kind is Kind.NUMBER and x not in labels.columns for x in columns)
    for column in repeating:
        if column in labels.columns or not separates(column):
            continue
        if column.kind is not Kind.TEXT:
            if not (settled or n_repeats(column)) and n_measured > 1:
                _ask_role(column, labels, "is measured")
        elif settled:
            if not labels.states:
                labels.states.append(column)
        elif labels.states or n_measured > 1:
            labels.trajectories.append(column)
        else:
            _ask_role(column, labels, "names the states")


def read_labels(columns: list[Column], notes: list[str]) -> pd.Series:
    """The label of each line, from one column or several."""
    for column in columns:
        _check_spellings(column)
        if not column.texts[0]:
            raise ValueError(f"Line {column.lines[0]} has no label in {column}. Fill it in.")
        if "" in column.texts:
            notes.append(f"filled the empty cells of {column} from above")
    first, *others = map(_filled, columns)
    return first.str.cat(others, sep=" ") if others else first


def _filled(column: Column) -> pd.Series:
    """Labels by line. One that is merged over its rows is stored only in the first."""
    texts = pd.Series(column.texts, column.lines)
    return texts.where(texts != "").ffill()


def _repeats(column: Column) -> bool:
    """Whether a column has a few values, each in several rows, as labels do."""
    known = names_states(column.name) or names_trajectories(column.name)
    if "" in column.texts and not (known and column.texts[0]):
        return False
    counts = _filled(column).value_counts()
    return len(counts) > 1 and counts.median() >= (2 if known or column.kind is Kind.TEXT else 3)


def _ask_role(column: Column, labels: Labels, other_role: str) -> None:
    names = [each.name for each in (*labels.trajectories, column)]
    raise ValueError(
        f"Its times repeat, once for each value of {column}. If that labels experiments, pass "
        f"trajectory={names if names[1:] else names[0]!r}. If it {other_role}, pass "
        f"trajectory={names[:-1] or False!r}."
    )


def _check_spellings(column: Column) -> None:
    """Refuse a lone label that differs from a common one only in case or a final stop."""
    common: dict[str, str] = {}
    for text, count in Counter(column.texts).most_common():
        usual = common.setdefault(unicodedata.normalize("NFKC", text).casefold().rstrip("."), text)
        if count == 1 and usual != text:
            raise ValueError(
                f"Line {column.lines[column.texts.index(text)]} has {text!r} in {column}, and "
                f"other lines have {usual!r}. Spell them alike."
            )
