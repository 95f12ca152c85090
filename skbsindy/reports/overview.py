"""A fit at a glance: the equations, how sure each term is, and what else a reader must know."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple, Self

import numpy as np

from skbsindy._typing import Floats
from skbsindy.diagnostics import Assessment
from skbsindy.posterior.posterior import pooled
from skbsindy.reports.equations import format_number, right_sides
from skbsindy.reports.noise import noise_notes
from skbsindy.reports.tables import coefficient_table, roles

# A term outside the working model is listed from this inclusion probability on.
DOUBTFUL = 0.1
_LEVEL = 0.9


class Row(NamedTuple):
    """The texts of one line of the table."""

    equation: str
    term: str
    estimate: str
    interval: str
    probability: str


_HEADER = Row("equation", "term", "estimate", f"{_LEVEL:.0%} interval", "probability")
_DOUBTFUL_HEADING = "Doubtful terms, left out of the equations:"
_N_NAME_COLUMNS = 2


@dataclass(frozen=True)
class Overview:
    """What ``print`` and a notebook show, as texts that are not yet laid out."""

    equations: list[str]
    kept: list[Row]
    doubtful: list[Row]
    notes: list[str]

    @classmethod
    def of(cls, fit: Assessment, estimate: Floats, lhs: Sequence[str], precision: int) -> Self:
        """Describe the working model `estimate`, with `lhs` as the names of its equations."""
        problem, posterior = fit.problem, fit.posterior
        table = coefficient_table(problem, posterior, estimate, _LEVEL)
        selectable, required = roles(problem)
        kept, doubtful = [], []
        for cell, line in zip(np.ndindex(selectable.shape), table.itertuples(), strict=True):
            value, lower, upper = (
                format_number(each, precision) for each in (line.estimate, line.lower, line.upper)
            )
            interval, probability = f"{lower} to {upper}", f"{line.inclusion_probability:.2f}"
            if not selectable[cell]:
                interval, probability = (interval, "required") if required[cell] else ("", "fixed")
            row = Row(lhs[cell[0]], problem.term_names[cell[1]], value, interval, probability)
            if line.estimate != 0:
                kept.append(row)
            elif line.inclusion_probability >= DOUBTFUL:
                doubtful.append(row)
        sides = zip(lhs, right_sides(problem, estimate, precision), strict=True)
        equations = [f"{left} = {right}" for left, right in sides]
        return cls(equations, kept, doubtful, _notes(fit, estimate))

    def to_text(self) -> str:
        """For a terminal."""
        rows = [_HEADER, *self.kept, *self.doubtful]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join(
                text.ljust(width) if column < _N_NAME_COLUMNS else text.rjust(width)
                for column, (text, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        if self.doubtful:
            table.insert(1 + len(self.kept), _DOUBTFUL_HEADING)
        blocks = self.equations, table if len(rows) > 1 else [], self.notes
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def to_html(self) -> str:
        """For a notebook. The classes keep MathJax from reading a ``$`` in a name."""
        rows = [_html_row(_HEADER, "th"), *(_html_row(row, "td") for row in self.kept)]
        if self.doubtful:
            heading = f'<td colspan="{len(_HEADER)}" style="text-align: left">'
            rows.append(f"<tr>{heading}<em>{_DOUBTFUL_HEADING}</em></td></tr>")
            rows += [_html_row(row, "td") for row in self.doubtful]
        equations = escape("\n".join(self.equations))
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><pre>{equations}</pre>'
            f"<table>{''.join(rows)}</table><p>{'<br>'.join(map(escape, self.notes))}</p></div>"
        )


def _html_row(row: Row, tag: str) -> str:
    cells = [
        f'<{tag} style="text-align: {"left" if column < _N_NAME_COLUMNS else "right"}">'
        f"{escape(text)}</{tag}>"
        for column, text in enumerate(row)
    ]
    return f"<tr>{''.join(cells)}</tr>"


def _notes(fit: Assessment, estimate: Floats) -> list[str]:
    problem, posterior = fit.problem, fit.posterior
    share = np.all((pooled(posterior.sparse_coef) != 0) == (estimate != 0), axis=(1, 2)).mean()
    probability = f"{share:.2f}" if share >= 0.01 else "below 0.01"
    unit = problem.records.clock.unit or "the unit of t"
    noise = "with" if posterior.filtered else "without"
    notes = [
        f"Exactly this set of terms has probability {probability}.",
        f"Time is in {unit}. Fitted {noise} process noise.",
        *noise_notes(fit),
    ]
    if len(problem.terms.names) > problem.n_listed_terms:
        notes.append("The last term of each equation is the stabilizer.")
    if not posterior.convergence.converged:
        notes.append("The chains have not converged, so these figures may be wrong.")
    return notes
