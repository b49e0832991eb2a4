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
from pmps.mesh.tiles import Tiles
from pmps.mesh.workers import Workers

_RUN = 256  # particles located by vector instructions before the scalar loop files them
_TIE_NUDGE = 2.0**-36  # cells; takes an NGP tie to the upper node whichever way its product rounded
_NO_WEIGHTS = np.empty(0)
_NO_WEIGHTS.flags.writeable = False


class _Frame(NamedTuple):
    """Takes a position to the coordinate, in cells, whose floor is the first node that it is painted on."""

    scale: tuple[float, ...]
    nmesh: tuple[float, ...]
    shift: float
    steps: float  # per cell. Coordinates are cut to these, so a record holds them exactly and keeps its cell


class Sorter:
    def __init__(self, layout: Layout, tiles: Tiles, workers: Workers) -> None:
        settings = layout.settings
        self._tiles = tiles
        self._workers = workers
        self._frame = _Frame(
            scale=tuple(np.divide(settings.nmesh, settings.boxsize).tolist()),
            nmesh=tuple(map(float, settings.nmesh)),
            shift=1 - settings.order / 2 + (_TIE_NUDGE if settings.order == 1 else 0),
            steps=2.0 ** (np.finfo(layout.real).nmant + 1) / max(TILE_SHAPE),
        )
        self._cells = np.empty((workers.count, 3, _RUN), np.uint32)
        self._fractions = np.empty((workers.count, 3, _RUN), layout.real)

    def sort(self, pieces: Sequence[Chunk], weight_scale: float, records: np.ndarray) -> np.ndarray:
        """Fill `records` from contiguous, finite pieces. Returns where each tile starts, and the end."""
        tiles = self._tiles
        counts = np.zeros((self._workers.count, tiles.count), np.int64)

        def where(worker: int, piece: Chunk) -> tuple:
            return (
                piece.positions.reshape(-1),
                self._frame,
                tiles.number,
                self._cells[worker],
                self._fractions[worker],
            )

        self._workers.map(lambda worker, piece: _count(*where(worker, piece), counts[worker]), pieces)
        starts = np.concatenate([[0], counts.sum(axis=0).cumsum()])
        cursors = starts[:-1] + counts.cumsum(axis=0) - counts

        def file_piece(worker: int, piece: Chunk) -> None:
            weights = _NO_WEIGHTS if piece.weights is None else piece.weights
            _file(*where(worker, piece), tiles.inside, weights, weight_scale, cursors[worker], records)

        self._workers.map(file_piece, pieces)
        return starts


@inlined
def _locate(coordinates: np.ndarray, frame: _Frame, cells: np.ndarray, fractions: np.ndarray) -> None:
    per_step = 1 / frame.steps
    for i in range(len(coordinates) // 3):
        for axis in range(3):
            exact = coordinates[3 * i + axis] * frame.scale[axis] + frame.shift
            cut = np.floor(exact * frame.steps) * per_step
            cell = np.floor(cut)
            wraps = np.floor((cell + 0.5) * (1 / frame.nmesh[axis]))
            cells[axis, i] = np.int32(cell - wraps * frame.nmesh[axis])
            fractions[axis, i] = cut - cell


@kernel
def _count(
    coordinates: np.ndarray,
    frame: _Frame,
    tile_number: np.ndarray,
    cells: np.ndarray,
    fractions: np.ndarray,
    counts: np.ndarray,
) -> None:
    for start in range(0, len(coordinates) // 3, _RUN):
        run = coordinates[3 * start : 3 * (start + _RUN)]
        _locate(run, frame, cells, fractions)
        for i in range(len(run) // 3):
            counts[tile_number[0, cells[0, i]] + tile_number[1, cells[1, i]] + tile_number[2, cells[2, i]]] += 1


@kernel
def _file(
    coordinates: np.ndarray,
    frame: _Frame,
    tile_number: np.ndarray,
    cells: np.ndarray,
    fractions: np.ndarray,
    inside: np.ndarray,
    weights: np.ndarray,
    weight_scale: float,
    cursors: np.ndarray,
    records: np.ndarray,
) -> None:
    for start in range(0, len(coordinates) // 3, _RUN):
        run = coordinates[3 * start : 3 * (start + _RUN)]
        _locate(run, frame, cells, fractions)
        for i in range(len(run) // 3):
            x, y, z = cells[0, i], cells[1, i], cells[2, i]
            tile = tile_number[0, x] + tile_number[1, y] + tile_number[2, z]
            row = np.uint64(cursors[tile])
            cursors[tile] += 1
            records[row, 0] = inside[0, x] + fractions[0, i]
            records[row, 1] = inside[1, y] + fractions[1, i]
            records[row, 2] = inside[2, z] + fractions[2, i]
            if len(weights):
                records[row, 3] = weights[start + i] * weight_scale
