"""The transpose between ranks, the transform along x, and the sum over grids.

They run in rounds of a few megabytes, so the transposed mesh never exists, and the modes go to their consumer
while they are in cache.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmps.mesh.exchange import exchange
from pmps.mesh.fftw import plan_lines
from pmps.mesh.jit import inlined, kernel
from pmps.mesh.layout import Layout, aligned_zeros
from pmps.mesh.lines import Block, Lines
from pmps.mesh.workers import Workers
from pmps.monitor import Monitor

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Consumer = Callable[[int, Block, np.ndarray], None]  # takes the worker's number, a block, and its modes
_SIDE = 8  # of the squares in which a block is transposed


class Factors(NamedTuple):
    """What multiplies each grid's transform: a function of k_x times a function of the line."""

    along_x: np.ndarray  # [grid, index into Lines.kx]
    of_line: np.ndarray  # [grid, line]


class ColumnTransform:
    def __init__(self, comm: Intracomm, layout: Layout, lines: Lines, workers: Workers, monitor: Monitor) -> None:
        self._comm, self._layout, self._lines = comm, layout, lines
        self._workers, self._monitor = workers, monitor
        nx, grids, per_round = layout.settings.nmesh[0], layout.grids_at_once, lines.slots.shape[2]
        self._peers = [peer for peer in range(comm.size) if peer != comm.rank]
        self._outbox = aligned_zeros((len(self._peers), grids, len(layout.planes), per_round), layout.complex)
        self._columns = aligned_zeros((grids, nx, per_round), layout.complex)
        self._benches = [_Bench(layout, lines) for _ in range(workers.count)]

    def __call__(self, slab: np.ndarray, factors: Factors, total: np.ndarray | None, consume: Consumer | None) -> None:
        """Collective. The modes are added to `total` if there is one, and then given to `consume`."""
        planes = slab[:, : len(self._layout.planes)].view(self._layout.complex)

        def finish(worker: int, block: Block) -> None:
            bench = self._benches[worker]
            with self._monitor.stage("FFT along x", worker):
                modes = bench.blank(block) if total is None else total[block.modes]
                for grid in range(len(slab)):
                    bench.add_grid(self._columns[grid], block, factors.along_x[grid], factors.of_line[grid], modes)
            if consume:
                with self._monitor.stage("bin", worker):
                    consume(worker, block, modes)

        for number, (slots, blocks) in enumerate(zip(self._lines.slots, self._lines.rounds, strict=True)):
            with self._monitor.stage("transpose"):
                self._transpose(planes, slots)
            self._workers.map(finish, blocks)
            self._monitor.progress("transforming", number + 1, len(self._lines.rounds))

    def _transpose(self, planes: np.ndarray, slots: np.ndarray) -> None:
        layout, grids = self._layout, range(len(planes))

        def rows_of(rank: int, grid: int) -> np.ndarray:
            return self._columns[grid, layout.bounds[rank] : layout.bounds[rank + 1]]

        sends = [(peer, grid, box[grid]) for peer, box in zip(self._peers, self._outbox, strict=True) for grid in grids]
        kept = [(layout.rank, grid, rows_of(layout.rank, grid)) for grid in grids]

        def pick_share(_: int, part: slice) -> None:
            for rank, grid, target in sends + kept:
                _pick(_words(planes[grid])[part], slots[rank], _words(target)[part])

        step = -(-len(layout.planes) // self._workers.count) or 1
        self._workers.map(pick_share, [slice(x, x + step) for x in range(0, len(layout.planes), step)])
        exchange(
            self._comm,
            sends=[(peer, box) for peer, _, box in sends],
            receives=[(peer, rows_of(peer, grid)) for peer in self._peers for grid in grids],
        )


class _Bench:
    """One thread's buffers and plan."""

    def __init__(self, layout: Layout, lines: Lines) -> None:
        shape = (lines.block_lines, layout.settings.nmesh[0])
        rows, self._transformed = aligned_zeros(shape, layout.complex), aligned_zeros(shape, layout.complex)
        self._transform = plan_lines(rows, self._transformed)
        self._rows = _words(rows)
        self._modes = aligned_zeros(lines.block_modes, layout.complex)
        self._reach = lines.reach

    def blank(self, block: Block) -> np.ndarray:
        modes = self._modes[: block.modes.stop - block.modes.start]
        modes.view(np.uint8).fill(0)
        return modes

    def add_grid(
        self, columns: np.ndarray, block: Block, along_x: np.ndarray, of_line: np.ndarray, modes: np.ndarray
    ) -> None:
        reach = self._reach[block.lines]
        _columns_to_rows(_words(columns), block.column, len(reach), self._rows)
        self._transform()
        _add_modes(self._transformed, reach, along_x, of_line[block.lines], modes)


def _words(array: np.ndarray) -> np.ndarray:
    """For copying: numba moves a complex64 as two halves, but a float64 whole."""
    return array.view(np.float64) if array.itemsize == 8 else array


@kernel
def _pick(planes: np.ndarray, slots: np.ndarray, picked: np.ndarray) -> None:
    for x in range(len(planes)):
        plane, row = planes[x], picked[x]
        for column in range(len(slots)):
            row[column] = plane[slots[column]]


@kernel
def _columns_to_rows(columns: np.ndarray, first: int, count: int, rows: np.ndarray) -> None:
    nx = len(columns)
    whole = nx - nx % _SIDE
    for x in range(0, whole, _SIDE):
        for line in range(count):
            for i in range(_SIDE):
                rows[line, np.uint64(x + i)] = columns[np.uint64(x + i), np.uint64(first + line)]
    for x in range(whole, nx):
        for line in range(count):
            rows[line, x] = columns[x, first + line]


@kernel
def _add_modes(
    transformed: np.ndarray, reaches: np.ndarray, along_x: np.ndarray, of_line: np.ndarray, modes: np.ndarray
) -> None:
    nx, origin, start = transformed.shape[1], len(along_x) // 2, 0
    for line, reach in enumerate(reaches):
        row, centre = transformed[line], start + reach
        _add_product(modes[start:centre], row[nx - reach :], along_x[origin - reach :], of_line[line])
        start = centre + reach + 1
        _add_product(modes[centre:start], row, along_x[origin:], of_line[line])


@inlined
def _add_product(target: np.ndarray, first: np.ndarray, second: np.ndarray, factor: complex) -> None:
    for i in range(len(target)):
        target[i] += first[i] * (second[i] * factor)
