"""Move arrays between ranks, whatever their size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

MAX_MESSAGE_BYTES = 2**30  # counts in MPI before version 4 are 32-bit
PEERS_AT_ONCE = 32  # thousands of open requests slow most MPIs down

Transfers = Iterable[tuple[int, np.ndarray]]


def exchange(comm: Intracomm, sends: Transfers, receives: Transfers) -> None:
    """Send and receive (rank, contiguous array) pairs. Between two ranks they match in the order given."""
    from mpi4py import MPI

    # Both ends of a transfer put it in the same wave, so waiting for a wave cannot deadlock.
    waves: dict[int, list] = {}
    for post, transfers, direction in ((comm.Irecv, receives, -1), (comm.Isend, sends, 1)):
        for peer, array in transfers:
            wave = direction * (peer - comm.rank) % comm.size // PEERS_AT_ONCE
            waves.setdefault(wave, []).extend((post, message, peer) for message in _messages(array))
    for wave in sorted(waves):
        MPI.Request.Waitall([post(message, peer, 0) for post, message, peer in waves[wave]])


def _messages(array: np.ndarray) -> Iterator[memoryview]:
    if array.size:
        raw = array.data.cast("B") if array.dtype.kind != "c" else array.view(array.real.dtype).data.cast("B")
        for start in range(0, len(raw), MAX_MESSAGE_BYTES):
            yield raw[start : start + MAX_MESSAGE_BYTES]
