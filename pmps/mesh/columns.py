"""The transpose between ranks, the transform along x, and the sum over grids.

They run in rounds of a few megabytes, so the transposed mesh never exists, and the modes go to their consumer
while they are in cache.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmps.mesh.copying import columns_to_rows, pick_columns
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
        columns = self._columns[: len(slab)]
        own_rows = columns[:, self._layout.planes.start : self._layout.planes.stop]

        def finish(worker: int, blocks: list[Block]) -> None:
            # The rank's own planes need no message, so each thread fetches them straight into its own cache.
            with self._monitor.stage("transpose", worker):
                own_slots = self._lines.slots[blocks[0].round, self._layout.rank]
                end = blocks[-1].column + self._lines.block_lines
                pick_columns(planes, own_slots[:end], blocks[0].column, own_rows)
            for block in blocks:
                with self._monitor.stage("FFT along x", worker):
                    modes = self._benches[worker].modes(columns, block, factors, total)
                if consume:
                    with self._monitor.stage("bin", worker):
                        consume(worker, block, modes)

        for number, (slots, blocks) in enumerate(zip(self._lines.slots, self._lines.rounds, strict=True)):
            with self._monitor.stage("transpose"):
                self._swap_columns(planes, slots)
            each = -(-len(blocks) // self._workers.count) or 1
            self._workers.map(finish, [blocks[first : first + each] for first in range(0, len(blocks), each)])
            self._monitor.progress("transforming", number + 1, len(self._lines.rounds))

    def _swap_columns(self, planes: np.ndarray, slots: np.ndarray) -> None:
        bounds, grids = self._layout.bounds, range(len(planes))
        outboxes = list(zip(self._peers, self._outbox, strict=True))
        self._workers.map(lambda _, box: pick_columns(planes, slots[box[0]], 0, box[1]), outboxes)
        exchange(
            self._comm,
            sends=[(peer, box[grid]) for peer, box in outboxes for grid in grids],
            receives=[
                (peer, self._columns[grid, bounds[peer] : bounds[peer + 1]]) for peer in self._peers for grid in grids
            ],
        )


class _Bench:
    """One thread's buffers and plan."""

    def __init__(self, layout: Layout, lines: Lines) -> None:
        shape = (layout.grids_at_once, lines.block_lines, layout.settings.nmesh[0])
        self._rows, self._transformed = aligned_zeros(shape, layout.complex), aligned_zeros(shape, layout.complex)
        self._transform = plan_lines(self._rows, self._transformed)
        self._modes = aligned_zeros(lines.block_modes, layout.complex)
        self._reach = lines.reach

    def modes(self, columns: np.ndarray, block: Block, factors: Factors, total: np.ndarray | None) -> np.ndarray:
        reach = self._reach[block.lines]
        columns_to_rows(columns, block.column, len(reach), self._rows)
        self._transform()
        modes = self._modes[: block.modes.stop - block.modes.start] if total is None else total[block.modes]
        _sum_grids(self._transformed, reach, *factors, block.lines.start, total is None, modes)
        return modes


@kernel
def _sum_grids(
    transformed: np.ndarray,
    reaches: np.ndarray,
    along_x: np.ndarray,
    of_line: np.ndarray,
    first_line: int,
    overwrite: bool,
    modes: np.ndarray,
) -> None:
    nx, origin, start = transformed.shape[2], along_x.shape[1] // 2, 0
    for line, reach in enumerate(reaches):
        on_line = modes[start : start + 2 * reach + 1]
        start += len(on_line)
        if overwrite:
            for i in range(len(on_line)):
                on_line[i] = 0
        for grid in range(len(along_x)):
            row, factor = transformed[grid, line], of_line[grid, first_line + line]
            _add_product(on_line[:reach], row[nx - reach :], along_x[grid, origin - reach :], factor)
            _add_product(on_line[reach:], row, along_x[grid, origin:], factor)


@inlined
def _add_product(target: np.ndarray, first: np.ndarray, second: np.ndarray, factor: complex) -> None:
    for i in range(len(target)):
        target[i] += first[i] * (second[i] * factor)
