"""A text file whose first two columns are k and P(k), as CAMB, CLASS and pmps write them."""

import codecs
import math
import re
from pathlib import Path

from pmps.errors import PmpsError

MAX_BYTES = 2**26
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;]*[+\-\u2212]?[.,]?\d""")


def read_power_table(path: str) -> tuple[list[float], list[float]]:
    rows: list[list[float]] = []
    width = 0
    for number, line in enumerate(_text(path).splitlines(), 1):
        line = line.partition("#")[0]
        is_title = not rows and not _STARTS_WITH_NUMBER.match(line)
        if is_title or not line.strip(" \t,;\x1a"):
            continue
        delimiter = next((mark for mark in ";," if mark in line), None)
        cells = [cell.strip().strip('"') for cell in line.split(delimiter)]
        width = width or len(cells)
        values = [_number(cell) for cell in cells[:2]]
        if len(cells) != width or width < 2 or not all(map(math.isfinite, values)):
            raise PmpsError(
                f"{path}, line {number}: {line.strip()!r:.60} is not a row of the table. Every row needs the same "
                "columns, k and P first, with decimal points. Put # before any other line."
            )
        rows.append(values)
    if len(rows) < 3:
        raise PmpsError(f"{path} has {len(rows)} rows of numbers. A table of k and P needs three or more.")
    k, power = map(list, zip(*rows, strict=True))
    if width > 2 and k == [k[0] + row for row in range(len(k))]:
        raise PmpsError(f"{path}: its first column numbers the rows. Remove it, so that k and P come first.")
    return k, power


def _text(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise PmpsError(f"cannot read {path}: {error.strerror}. Name a text file of k and P.") from error
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", "replace")
    if len(raw) > MAX_BYTES or "\0" in text:
        raise PmpsError(f"{path} is not a small text file. Save k and P as two columns of UTF-8 text.")
    return text


def _number(cell: str) -> float:
    try:
        return float(cell.lower().replace("d", "e").replace("\u2212", "-"))
    except ValueError:
        return math.nan
