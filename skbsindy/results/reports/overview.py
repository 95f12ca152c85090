"""A fit at a glance: the equations, how sure each term is, and what else a reader must know."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from html import escape
from typing import Self, TypeAlias

import numpy as np

from skbsindy._typing import Floats
from skbsindy.model import Problem
from skbsindy.posterior.posterior import pooled
from skbsindy.results.diagnostics import Assessment
from skbsindy.results.reports.confounding import confounding_notes
from skbsindy.results.reports.convergence import sampling_notes
from skbsindy.results.reports.equations import (
    format_number,
    formula_lines,
    known_parts,
    right_sides,
)
from skbsindy.results.reports.noise import MANY_STATES, noise_notes
from skbsindy.results.reports.parameters import mode_notes, parameter_table
from skbsindy.results.reports.tables import coefficient_table, reaction_table, roles
from skbsindy.results.reports.variation import variation_table

Row: TypeAlias = Sequence[str]
# A term outside the working model is listed from this inclusion probability on.
_DOUBTFUL = 0.1
_SURE = 0.95
LEVEL = 0.9
_INTERVAL = f"{LEVEL:.0%} interval"


@dataclass(frozen=True)
class _TextTable:
    """Rows under a header, and perhaps further rows under a heading of their own."""

    header: Row
    left_aligned: Collection[int]
    rows: Sequence[Row]
    heading: str = ""
    further_rows: Sequence[Row] = ()

    def __bool__(self) -> bool:
        return bool(self.rows or self.further_rows)

    def to_text(self) -> list[str]:
        """The lines."""
        rows = [self.header, *self.rows, *self.further_rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                text.ljust(width) if column in self.left_aligned else text.rjust(width)
                for column, (text, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
        if self.further_rows:
            lines.insert(1 + len(self.rows), self.heading)
        return lines

    def to_html(self) -> str:
        """A ``table`` element."""
        rows = [self._html_row(self.header, "th"), *(self._html_row(e, "td") for e in self.rows)]
        if self.further_rows:
            cell = f'<td colspan="{len(self.header)}" style="text-align: left">'
            rows.append(f"<tr>{cell}<em>{escape(self.heading)}</em></td></tr>")
            rows += [self._html_row(row, "td") for row in self.further_rows]
        return f"<table>{''.join(rows)}</table>"

    def _html_row(self, row: Row, tag: str) -> str:
        cells = [
            f'<{tag} style="text-align: {"left" if column in self.left_aligned else "right"}">'
            f"{escape(text)}</{tag}>"
            for column, text in enumerate(row)
        ]
        return f"<tr>{''.join(cells)}</tr>"


@dataclass(frozen=True)
class Overview:
    """What ``print`` and a notebook show, as texts that are not yet laid out."""

    equations: list[str]
    tables: list[_TextTable]
    notes: list[str]

    @classmethod
    def of(cls, fit: Assessment, estimate: Floats, lhs: Sequence[str], precision: int) -> Self:
        """Describe the working model `estimate`, with `lhs` as the names of its equations."""
        rhs = right_sides(fit.problem, estimate, precision, fit.problem.written)
        sides = zip(lhs, rhs, strict=True)
        equations = [f"{left} = {right}" for left, right in sides] + formula_lines(fit.problem)
        tables = (
            _terms(fit, estimate, lhs, precision),
            _reactions(fit, precision),
            _parameters(fit, precision),
            _variation(fit, precision),
        )
        notes = mode_notes(fit, precision) + confounding_notes(fit, lhs) + _notes(fit, estimate)
        return cls(equations, list(filter(None, tables)), notes)

    def to_text(self) -> str:
        """For a terminal."""
        blocks = self.equations, *(table.to_text() for table in self.tables), self.notes
        return "\n\n".join("\n".join(block) for block in blocks)

    def to_html(self) -> str:
        """For a notebook. The classes keep MathJax from reading a ``$`` in a name."""
        equations = escape("\n".join(self.equations))
        tables = "".join(table.to_html() for table in self.tables)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><pre>{equations}</pre>'
            f"{tables}<p>{'<br>'.join(map(escape, self.notes))}</p></div>"
        )


def _terms(fit: Assessment, estimate: Floats, lhs: Sequence[str], precision: int) -> _TextTable:
    problem = fit.problem
    table = coefficient_table(problem, fit.posterior, estimate, LEVEL)
    is_shown = (table.estimate != 0) | (table.inclusion_probability >= _DOUBTFUL)
    if _is_long(problem):
        is_shown &= table.inclusion_probability < _SURE
    (selectable, required), is_known = roles(problem), known_parts(problem)
    is_known[list(problem.written)] = ~problem.coefficients.inferred[list(problem.written)]
    kept: list[Row] = []
    doubtful: list[Row] = []
    cells = map(tuple, np.argwhere(is_shown.to_numpy().reshape(selectable.shape)))
    for cell, line in zip(cells, table[is_shown].itertuples(), strict=True):
        value, interval = _figures(line.estimate, line.lower, line.upper, precision)
        probability = f"{line.inclusion_probability:.2f}"
        if not selectable[cell]:
            interval, probability = (interval, "required") if required[cell] else ("", "fixed")
        if not is_known[cell]:
            row = lhs[cell[0]], problem.term_names[cell[1]], value, interval, probability
            (kept if line.estimate != 0 else doubtful).append(row)
    header = "equation", "term", "estimate", _INTERVAL, "probability"
    return _TextTable(header, (0, 1), kept, "Doubtful terms, left out of the equations:", doubtful)


def _is_long(problem: Problem) -> bool:
    """Whether only the terms that are in doubt get a row."""
    return problem.n_states > MANY_STATES and bool(problem.coefficients.n_selectable)


def _reactions(fit: Assessment, precision: int) -> _TextTable:
    table = reaction_table(fit.problem, fit.posterior, LEVEL)
    rows = [
        (e.Index, *_figures(e.rate, e.lower, e.upper, precision), f"{e.probability:.2f}")
        for e in table[table.probability >= _DOUBTFUL].itertuples()
    ]
    return _TextTable(("reaction", "rate", _INTERVAL, "probability"), (0,), rows)


def _parameters(fit: Assessment, precision: int) -> _TextTable:
    table = parameter_table(fit, LEVEL)
    rows = [
        (e.Index, *_figures(e.estimate, e.lower, e.upper, precision), e.remark)
        for e in table[~(table.estimate.isna() & fit.problem.constants_of_forms)].itertuples()
    ]
    return _TextTable(("parameter", "estimate", _INTERVAL, ""), (0, 3), rows)


def _variation(fit: Assessment, precision: int) -> _TextTable:
    rows = [
        (e.Index, *_figures(e.estimate, e.lower, e.upper, precision), e.remark)
        for e in variation_table(fit, LEVEL).itertuples()
    ]
    return _TextTable(("varies", "standard deviation", _INTERVAL, ""), (0, 3), rows)


def _figures(value: float, lower: float, upper: float, precision: int) -> tuple[str, str]:
    if np.isnan(value):
        return "", ""
    interval = f"{format_number(lower, precision)} to {format_number(upper, precision)}"
    return format_number(value, precision), interval


def _notes(fit: Assessment, estimate: Floats) -> list[str]:
    problem, posterior = fit.problem, fit.posterior
    present = fit.like_draws(estimate) != 0
    share = np.all((pooled(posterior.sparse_coef) != 0) == present, axis=(1, 2)).mean()
    share *= present.sum() == np.count_nonzero(estimate)  # a user may have added a term
    probability = f"{share:.2f}" if share >= 0.01 else "below 0.01"
    unit = problem.records.clock.unit or "the unit of t"
    noise = "with" if posterior.likelihood.has_process_noise else "without"
    solver = ", by the stiff solver" if posterior.solver.name == "stiff" else ""
    notes = [f"Time is in {unit}. Fitted {noise} process noise{solver}.", *noise_notes(fit)]
    if _is_long(problem):
        notes.insert(
            0,
            f"A term of the equations that has no row has a probability of at least {_SURE}. "
            "summary() lists all terms, and network_summary() the links between the states.",
        )
    elif problem.coefficients.n_selectable or not problem.variables.parameters:
        notes.insert(0, f"Exactly this set of terms has probability {probability}.")
    if problem.variation:
        notes.append(
            f"The values are typical ones, among {len(problem.records.trajectories)} trajectories."
        )
    if n_restarts := problem.records.n_restarts:
        notes.append(
            f"Fast jumps, at each of which the solution was given a new start: {n_restarts}."
        )
    if len(problem.terms.names) > problem.n_listed_terms:
        which = " outside the conserved sums" if len(problem.conserved) else ""
        notes.append(f"The last term of each equation{which} is the stabilizer.")
    notes += [each.doubt for each in fit.decisions if each.doubt]
    return notes + sampling_notes(posterior)
