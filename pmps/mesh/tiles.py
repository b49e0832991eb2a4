"""Tiles: the cache-sized boxes of cells by which particles are sorted, routed and painted."""

import math

import numpy as np

from pmps.mesh.layout import TILE_SHAPE, Layout, even_cuts

MIN_STRIP_ROWS = 4


class Tiles:
    """Each axis is cut evenly, so that arithmetic finds a cell's tile.

    Tiles are numbered with x slowest. Every slab has as many layers of them, so none crosses a slab's face and a
    rank owns a run of them. Those of a slab with no planes are empty.
    """

    def __init__(self, layout: Layout) -> None:
        nmesh = layout.settings.nmesh
        most_x, most_y, most_z = TILE_SHAPE
        layers = math.ceil(len(layout.planes_of(0)) / most_x)
        # Threads paint every other strip of y at a time, so each should get as many in both turns.
        turn = 2 * layout.threads
        strips = min(math.ceil(nmesh[1] / (most_y * turn)) * turn, math.ceil(nmesh[1] / MIN_STRIP_ROWS))
        self.shape = (layout.ranks * layers, strips, math.ceil(nmesh[2] / most_z))
        self.count = math.prod(self.shape)
        self.first_of_rank = np.arange(layout.ranks + 1) * (self.count // layout.ranks)
        self._cuts = [even_cuts(cells, parts) for cells, parts in zip(nmesh, self.shape, strict=True)]

    def boxes(self, rank: int) -> np.ndarray:
        """For each tile of `rank`: its first cell along x, y and z, then its size along them."""
        indices = np.unravel_index(np.arange(*self.first_of_rank[rank : rank + 2]), self.shape)
        firsts = [cuts[index] for cuts, index in zip(self._cuts, indices, strict=True)]
        sizes = [np.diff(cuts)[index] for cuts, index in zip(self._cuts, indices, strict=True)]
        return np.column_stack(firsts + sizes)
