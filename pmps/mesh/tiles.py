"""Tiles: the cache-sized boxes of cells by which particles are sorted, routed and painted."""

import math

import numpy as np

from pmps.mesh.layout import TILE_SHAPE, Layout

MIN_STRIP_ROWS = 4


class Tiles:
    """Tiles are numbered with x slowest and never cross a slab's face, so a rank owns a run of them."""

    def __init__(self, layout: Layout) -> None:
        nmesh = layout.settings.nmesh
        most_x, most_y, most_z = TILE_SHAPE
        # Threads paint every other strip of y at a time, so each should get as many in both turns.
        turn = 2 * layout.threads
        strips = min(math.ceil(nmesh[1] / (most_y * turn)) * turn, math.ceil(nmesh[1] / MIN_STRIP_ROWS))
        slabs = (layout.planes_of(rank) for rank in range(layout.ranks))
        layers = [slab.start + _cuts(len(slab), math.ceil(len(slab) / most_x)) for slab in slabs if slab]
        self.cuts = (
            np.unique(np.concatenate(layers)),
            _cuts(nmesh[1], strips),
            _cuts(nmesh[2], math.ceil(nmesh[2] / most_z)),
        )
        self.shape = tuple(len(cuts) - 1 for cuts in self.cuts)
        self.count = math.prod(self.shape)
        per_layer = self.shape[1] * self.shape[2]
        self.first_of_rank = np.searchsorted(self.cuts[0], layout.bounds) * per_layer

        # A cell's tile is the sum of its three entries in `number`; `inside` is its place in that tile.
        self.number = np.zeros((3, max(nmesh)), np.uint32)
        self.inside = np.zeros((3, max(nmesh)), layout.real)
        for axis, (cuts, stride) in enumerate(zip(self.cuts, (per_layer, self.shape[2], 1), strict=True)):
            cells = np.arange(nmesh[axis])
            tile = np.searchsorted(cuts, cells, side="right") - 1
            self.number[axis, cells] = tile * stride
            self.inside[axis, cells] = cells - cuts[tile]

    def boxes(self, rank: int) -> np.ndarray:
        """For each tile of `rank`: its first cell along x, y and z, then its size along them."""
        indices = np.unravel_index(np.arange(*self.first_of_rank[rank : rank + 2]), self.shape)
        firsts = [cuts[index] for cuts, index in zip(self.cuts, indices, strict=True)]
        sizes = [np.diff(cuts)[index] for cuts, index in zip(self.cuts, indices, strict=True)]
        return np.column_stack(firsts + sizes)


def _cuts(cells: int, parts: int) -> np.ndarray:
    return cells * np.arange(parts + 1) // parts
