"""Writing CSV that a spreadsheet shows as it is."""

import csv
import io
import math
from collections.abc import Iterable

from dpmimo.files.atomic import PathLike, atomic_write

_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run it
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    return value


def csv_line(cells: Iterable[object]) -> str:
    """One row, with its line end. None and NaN are empty cells."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, cells))
    return line.getvalue()


def write_csv(path: PathLike, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table in UTF-8, all of it or none."""
    with atomic_write(path) as file:
        file.write(csv_line(header).encode(errors="replace"))
        for row in rows:
            file.write(csv_line(row).encode(errors="replace"))
