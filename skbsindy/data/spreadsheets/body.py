"""The rows of data under a header, told from totals, comments, titles and footers."""

import re
from collections import Counter
from functools import partial

from skbsindy.data.spreadsheets.cells import Kind, Row, spell
from skbsindy.data.spreadsheets.columns import names_trajectories, time_rank

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?"
    r"|sd|sem|std?\.? ?dev|std|standard (?:deviation|error)"
    r"|summe|gesamt|mittelwert|somme|moyenne|suma|totale|totaal)\.?(?: \(.*\))?",
    re.IGNORECASE,
)


def find_body(
    rows: list[Row], header: Row | None, headings: list[Row], names: list[str], numeric: set[int]
) -> list[Row]:
    """The rows of data. The header and the other headings may come again among them."""
    sections: list[list[Row]] = [[]]
    for row in rows:
        if header and row.kinds == header.kinds and row.text.lower() == header.text.lower():
            sections.append([])
        elif all(row.cells != heading.cells for heading in headings):
            sections[-1].append(row)
    key = min(numeric, key=lambda j: (-time_rank("".join(names[j : j + 1])), j))
    sections[-1] = _without_footer_under_labels(sections[-1], key, numeric)
    body = [
        row
        for section in sections
        for row in _data(_without_footer(section, key, section is sections[-1]), numeric)
    ]
    if not body:
        raise ValueError("It holds no rows of numbers.")
    return body


def is_summary(text: str) -> bool:
    """Whether a row that starts with this text sums up others."""
    return _SUMMARY.fullmatch(text.rstrip(":")) is not None


def is_comment(row: Row) -> bool:
    """Whether a row starts as a comment does in a program."""
    return row.kinds[0] is Kind.TEXT and spell(row.cells[0]).startswith(("# ", "% ", "//"))


def count_misplaced_text(row: Row, numeric: set[int]) -> int:
    """How many of the columns of values hold text in this row."""
    return sum(kind is Kind.TEXT and j in numeric for j, kind in enumerate(row.kinds))


def is_full_header(row: Row, numeric: set[int]) -> bool:
    """Whether a row has text in all of several columns of values."""
    return count_misplaced_text(row, numeric) == len(numeric) > 1


def _without_footer(rows: list[Row], key: int, is_last: bool) -> list[Row]:
    """The rows under a header, less the results or settings that follow the data.

    Those have text in the column `key`, which is that of the times. So has a row with a slip of
    the pen, which must be refused, so a footer also stands apart or has another shape.
    """
    stands_apart = partial(_stands_apart, rows)
    width = max((len(row.cells) for row in rows[:10]), default=0)
    end = len(rows)
    while end and (
        rows[end - 1].kind_at(key) in (Kind.TEXT, Kind.MISSING)
        or (len(rows[end - 1].cells) == 1 < width and stands_apart(end - 1))  # a title: "600"
    ):
        end -= 1
    foreign = [
        i
        for i, row in enumerate(rows[end:], end)
        if row.n_values and (row.kind_at(key) is Kind.TEXT or (row.cells[1:] == [] and not is_last))
    ]
    for i in range(end, foreign[-1] + 1) if foreign else ():
        if stands_apart(i) or (i == foreign[0] and (len(rows[i].cells) < width or not is_last)):
            return rows[:i]
    return rows


def _without_footer_under_labels(rows: list[Row], key: int, numeric: set[int]) -> list[Row]:
    """The same if the rows start with labels, so that a footer's values fall under the times.

    Labels come again and again, where each line of a footer has a name of its own. So has a run of
    one row, which is kept if it looks like the others or they are set apart too.
    """
    labels = Counter(row.cells[0] for row in rows if row.kinds[0] is Kind.TEXT and row.n_values)
    labelled = [
        i
        for i, row in enumerate(rows)
        if labels[row.cells[0]] > 1 and not count_misplaced_text(row, numeric)
    ]
    if 0 in numeric or 2 * len(labelled) <= len(rows):
        return rows
    start = next((i for i in range(labelled[0] + 1, len(rows)) if _stands_apart(rows, i)), 0)
    if start <= labelled[-1]:
        return rows
    last, first = rows[labelled[-1]], rows[start]
    is_alike = len(first.cells) == len(last.cells) and first.kind_at(key) is last.kind_at(key)
    return rows if is_alike else rows[:start]


def _stands_apart(rows: list[Row], i: int) -> bool:
    return i == 0 or rows[i].line > rows[i - 1].line + 1 or not rows[i].n_values


def _data(rows: list[Row], numeric: set[int]) -> list[Row]:
    """The rows that are no totals, comments or titles."""
    leads = [(row.lead, spell(row.cells[row.lead])) for row in rows]
    repeats = Counter(leads)
    body: list[Row] = []
    other_header = None
    for row, (j, lead) in zip(rows, leads, strict=True):
        # "Total" in every few rows of a column of labels is a state like the others.
        summary = is_summary(lead) and (j in numeric or repeats[j, lead] == 1)
        remark = j in numeric and row.kinds[j] is Kind.TEXT and lead.startswith(("#", "%"))
        title = j in numeric and len(row.cells) == j + 2 and names_trajectories(lead)  # Run, 2
        if summary or remark or title or is_comment(row):
            continue
        has_limits = Kind.LIMIT in row.kinds and (len(row.cells) > 1 or len(numeric) == 1)
        if not row.n_values and (Kind.TEXT in row.kinds or not has_limits):
            if body and is_full_header(row, numeric):
                other_header = row
        elif other_header:
            raise ValueError(
                f"A second table seems to start at {other_header}. Give each a file of its own."
            )
        else:
            body.append(row)
    return body
