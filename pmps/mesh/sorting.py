"""A counting sort of particles into tiles.

A sorted particle is a record in the mesh's precision: x, y, z in cells from its tile's corner, then its weight
if it has one. Wrapping is done here, once, in float64, so the painter can never be sent outside a tile.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmps.chunk import Chunk
from pmps.mesh.jit import inlined, kernel
from pmps.mesh.layout import TILE_SHAPE, Layout
from pmps.mesh.simd import prefetch
from pmps.mesh.tiles import Tiles
from pmps.mesh.workers import Workers

# Particles go through each short loop in runs. One long loop would be neither vectorised nor pipelined.
_RUN = 256
_TIE_NUDGE = 2.0**-50  # of the box; takes an NGP tie to the upper node whichever way its product rounded
_NO_WEIGHTS = np.empty(0)
_NO_WEIGHTS.flags.writeable = False


class _Locator(NamedTuple):
    """Takes a position to the coordinate, in cells, whose floor is the first node that it is painted on."""

    scale: tuple[float, ...]
    nmesh: tuple[float, ...]
    shift: float
    steps: float  # per cell. Coordinates are cut to these, so a record holds them exactly and keeps its cell
    tile_number: np.ndarray
    inside_tile: np.ndarray
    # One thread's scratch, for a run:
    cells: np.ndarray
    fractions: np.ndarray
    tiles: np.ndarray


class Sorter:
    def __init__(self, layout: Layout, tiles: Tiles, workers: Workers) -> None:
        settings = layout.settings
        self._tile_count = tiles.count
        self._workers = workers
        self._locators = [
            _Locator(
                scale=tuple(np.divide(settings.nmesh, settings.boxsize).tolist()),
                nmesh=tuple(map(float, settings.nmesh)),
                shift=1 - settings.order / 2 + (_TIE_NUDGE * max(settings.nmesh) if settings.order == 1 else 0),
                steps=2.0 ** (np.finfo(layout.real).nmant + 1) / max(TILE_SHAPE),
                tile_number=tiles.number,
                inside_tile=tiles.inside,
                cells=np.empty((3, _RUN), np.uint32),
                fractions=np.empty((3, _RUN), layout.real),
                tiles=np.empty(_RUN, np.uint64),
            )
            for _ in range(workers.count)
        ]

    def sort(self, pieces: Sequence[Chunk], weight_scale: float, records: np.ndarray) -> np.ndarray:
        """Fill `records` from contiguous, finite pieces. Returns where each tile starts, and the end."""
        counts = np.zeros((self._workers.count, self._tile_count), np.int64)

        def count_piece(worker: int, piece: Chunk) -> None:
            _count(piece.positions.reshape(-1), self._locators[worker], counts[worker])

        def file_piece(worker: int, piece: Chunk) -> None:
            weights = _NO_WEIGHTS if piece.weights is None else piece.weights
            _file(piece.positions.reshape(-1), self._locators[worker], weights, weight_scale, cursors[worker], records)

        self._workers.map(count_piece, pieces)
        starts = np.concatenate([[0], counts.sum(axis=0).cumsum()])
        cursors = starts[:-1] + counts.cumsum(axis=0) - counts
        self._workers.map(file_piece, pieces)
        return starts


@inlined
def _locate(coordinates: np.ndarray, first: int, locator: _Locator) -> int:
    """Fill the scratch for the run that begins at particle `first`. Returns its length."""
    run = coordinates[3 * first : 3 * (first + _RUN)]
    cells, number, count, per_step = locator.cells, locator.tile_number, len(run) // 3, 1 / locator.steps
    for i in range(count):
        for axis in range(3):
            exact = run[3 * i + axis] * locator.scale[axis] + locator.shift
            cut = np.floor(exact * locator.steps) * per_step
            cell = np.floor(cut)
            wraps = np.floor((cell + 0.5) * (1 / locator.nmesh[axis]))
            cells[axis, i] = np.int32(cell - wraps * locator.nmesh[axis])
            locator.fractions[axis, i] = cut - cell
    for i in range(count):
        prefetch(run, 3 * (_RUN + i))
        locator.tiles[i] = number[0, cells[0, i]] + number[1, cells[1, i]] + number[2, cells[2, i]]
    return count


@kernel
def _count(coordinates: np.ndarray, locator: _Locator, counts: np.ndarray) -> None:
    for first in range(0, len(coordinates) // 3, _RUN):
        for i in range(_locate(coordinates, first, locator)):
            counts[locator.tiles[i]] += 1


@kernel
def _file(
    coordinates: np.ndarray,
    locator: _Locator,
    weights: np.ndarray,
    weight_scale: float,
    cursors: np.ndarray,
    records: np.ndarray,
) -> None:
    rows, inside = locator.tiles, locator.inside_tile
    for first in range(0, len(coordinates) // 3, _RUN):
        count = _locate(coordinates, first, locator)
        for i in range(count):
            tile = locator.tiles[i]
            row = cursors[tile]
            cursors[tile] = row + 1
            rows[i] = row
            prefetch(records, (row + 1) * records.shape[1])
        for i in range(count):
            row = rows[i]
            x = inside[0, locator.cells[0, i]] + locator.fractions[0, i]
            y = inside[1, locator.cells[1, i]] + locator.fractions[1, i]
            z = inside[2, locator.cells[2, i]] + locator.fractions[2, i]
            records[row, 0], records[row, 1], records[row, 2] = x, y, z
        for i, weight in enumerate(weights[first : first + count]):
            records[rows[i], 3] = weight * weight_scale
