"""Time pmps's text reader against numpy.loadtxt on the same files, on one core.

Both give the three position columns. Usage: python -m benchmarks.text_parsing [NUMBERS]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pmps

REPEATS = 5
TABLES = {  # columns, format, delimiter
    "x y z, %.6f": (3, "%.6f", None),
    "x y z, %.18e": (3, "%.18e", None),
    "7 columns, CSV, %.8g": (7, "%.8g", ","),
    "60 columns, %.6g": (60, "%.6g", None),
}


def timed(read: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    positions = read()
    return time.perf_counter() - start, positions


def compare(path: Path, delimiter: str | None) -> tuple[float, float]:
    """The best seconds of loadtxt and of pmps, run in turn so that both meet the same load."""
    seconds = []
    for _ in range(REPEATS):
        theirs, expected = timed(lambda: np.loadtxt(path, delimiter=delimiter, usecols=(0, 1, 2)))
        ours, found = timed(lambda: pmps.open_catalog(path, columns="0,1,2").read()[0])
        np.testing.assert_array_equal(found, expected)
        seconds.append((theirs, ours))
    return tuple(np.min(seconds, axis=0))


def main(numbers: int) -> None:
    rng = np.random.default_rng(0)
    print(f"{'table':<22}{'MB':>6}{'loadtxt':>10}{'pmps':>9}{'speed-up':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        for name, (columns, form, delimiter) in TABLES.items():
            np.savetxt(path, 1000 * rng.random((numbers // columns, columns)), form, delimiter or " ")
            theirs, ours = compare(path, delimiter)
            print(f"{name:<22}{path.stat().st_size / 1e6:6.0f}{theirs:8.3f} s{ours:7.3f} s{theirs / ours:10.2f}")


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 3_000_000)
