"""HDF5 snapshots and group catalogues of Gadget, AREPO and SWIFT."""

from pathlib import Path

import h5py


def recognises(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return "Header" in file and "NumPart_ThisFile" in file["Header"].attrs
