"""A table of texts, laid out for a terminal or for a notebook."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

Row: TypeAlias = Sequence[str]


@dataclass(frozen=True)
class TextTable:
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
