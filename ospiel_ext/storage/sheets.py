"""CSV as spreadsheets save it, and text that they leave alone."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence

_DELIMITERS = ",;\t|"
_HEADER_LINES = 50  # The header is among this many first lines.


def guarded(text: str) -> str:
    """Returns text on one ASCII line, in brackets: never a formula, a number or a date."""
    return f"[{text.encode('unicode_escape').decode()}]"


def as_text(label: str) -> str:
    """Returns a user's label, `guarded` only if a spreadsheet might take it for something else."""
    return label if re.fullmatch(r"[A-Za-z][ -~]*", label) else guarded(label)


def unguarded(cell: str) -> str:
    """Returns the text in a `guarded` cell. Any other cell is itself."""
    if not (cell.startswith("[") and cell.endswith("]")):
        return cell
    inner = cell[1:-1]
    if re.fullmatch(r"(?:[^\\]|\\[\\nrtxuU])*", inner) is None:
        return inner
    return inner.encode("ascii", "backslashreplace").decode("unicode_escape", "replace")


def number(cell: object) -> float:
    """Returns a cell's number, which may have a decimal comma or be a percentage; else NaN."""
    text = str(cell).strip().replace(",", ".")
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*%?", text) is None:
        return math.nan
    return float(text.rstrip("%")) / (100 if text.endswith("%") else 1)


def rows(text: str, required: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Yields the line and the cells of each row below the header that has the required columns.

    Raises:
        ValueError: with a message for the user.
    """
    lines = io.StringIO(text, newline=None).readlines()
    start, delimiter, names = _header(lines, required)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            line = start + reader.line_num
            if any(cells[len(names) :]):
                raise ValueError(
                    f"line {line} has more cells than the header. Put quotes round a number that "
                    "has a decimal comma"
                )
            if any(cells):
                yield line, dict(zip(names, cells + [""] * len(names), strict=False))
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num}: {error}") from None


def _header(lines: Sequence[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """Returns the number of the header's line, the delimiter, and the columns' names."""
    for line, text in enumerate(lines[:_HEADER_LINES], start=1):
        if not all(name in text.lower() for name in required):
            continue
        try:
            delimiter = csv.Sniffer().sniff(text, _DELIMITERS).delimiter
        except csv.Error:
            continue
        cells = text.lower().split(delimiter)
        names = [re.sub(r"[\s-]+", "_", cell.strip().strip('"').strip()) for cell in cells]
        if set(required) <= set(names):
            if twice := [name for name in required if names.count(name) > 1]:
                raise ValueError(f"line {line} has the column {twice[0]} twice")
            while not names[-1]:
                names.pop()
            return line, delimiter, names
    raise ValueError(f"no line is a header with the columns {', '.join(required)}")
