"""Write one sample in each format, with the format's own library or from its documentation, never with pmps."""

import gzip
import struct
from dataclasses import dataclass

import h5py
import numpy as np
import pytest

BOX = 128.0
SCALE_FACTOR = 0.25
OMEGA_M = 0.3
HUBBLE = 100 * (OMEGA_M * 64 + 0.7) ** 0.5  # at a = 1/4, in km/s per Mpc/h


@dataclass
class Sample:
    positions: np.ndarray  # Mpc/h
    velocities: np.ndarray  # peculiar, km/s
    masses: np.ndarray

    def __len__(self):
        return len(self.masses)

    def __getitem__(self, rows):
        return Sample(self.positions[rows], self.velocities[rows], self.masses[rows])

    def split(self, pieces):
        return [self[rows] for rows in np.array_split(np.arange(len(self)), pieces)]

    def columns(self):
        names = ["x", "y", "z", "vx", "vy", "vz", "mass"]
        return dict(zip(names, [*self.positions.T, *self.velocities.T, self.masses], strict=True))

    def records(self):
        return np.rec.fromarrays(list(self.columns().values()), names=list(self.columns()))

    def in_redshift_space(self):
        return self.positions + self.velocities * [0, 0, 1 / (SCALE_FACTOR * HUBBLE)]


def make_sample(rows=600, seed=1):
    """Numbers that float32 and nine digits hold exactly. Masses have many ties."""
    rng = np.random.default_rng(seed)
    positions = rng.integers(0, BOX * 32, (rows, 3)) / 32
    return Sample(positions, rng.integers(-4000, 4000, (rows, 3)) / 8, rng.integers(1, 40, rows) * 1.0)


def gadget_header(pieces, index, mass_table):
    def counts(piece):
        return [len(piece[ptype]) if ptype in piece else 0 for ptype in range(6)]

    return {
        "NumPart_ThisFile": np.array(counts(pieces[index]), "i4"),
        "NumPart_Total": np.sum([counts(piece) for piece in pieces], axis=0).astype("u4"),
        "NumPart_Total_HighWord": np.zeros(6, "u4"),
        "MassTable": np.array([mass_table.get(ptype, 0.0) for ptype in range(6)]),
        "Time": SCALE_FACTOR,
        "Redshift": 1 / SCALE_FACTOR - 1,
        "BoxSize": BOX,
        "NumFilesPerSnapshot": len(pieces),
        "Omega0": OMEGA_M,
        "OmegaLambda": 1 - OMEGA_M,
    }


def piece_path(stem, index, count, suffix=""):
    stem.parent.mkdir(exist_ok=True)
    return stem.with_name(stem.name + (f".{index}" if count > 1 else "") + suffix)


def write_gadget_hdf5(stem, pieces, mass_table, units=True, **storage):
    """`pieces` has a dict from type to sample for each file. Returns the first file."""
    for index, piece in enumerate(pieces):
        with h5py.File(piece_path(stem, index, len(pieces), ".hdf5"), "w") as file:
            file.create_group("Header").attrs.update(gadget_header(pieces, index, mass_table))
            if units:
                file["Header"].attrs.update(UnitLength_in_cm=3.085678e24, UnitVelocity_in_cm_per_s=1e5)
            for ptype, sample in piece.items():
                group = file.create_group(f"PartType{ptype}")
                group.create_dataset("Coordinates", data=sample.positions, dtype="f4", **storage)
                group["Velocities"] = sample.velocities / SCALE_FACTOR**0.5
                if ptype not in mass_table:
                    group["Masses"] = sample.masses
    return piece_path(stem, 0, len(pieces), ".hdf5")


def write_gadget_binary(stem, pieces, mass_table, order="<", real="f4", labelled=False, gadget4=False):
    def record(content):
        marker = struct.pack(order + "I", len(content))
        return marker + content + marker

    def joined(arrays, dtype):
        return b"".join(np.asarray(array, order + dtype).tobytes() for array in arrays)

    for index, piece in enumerate(pieces):
        here, total, high, masses, a, z, box, files, *omegas = gadget_header(pieces, index, mass_table).values()
        if gadget4:
            header = struct.pack(order + "12q9di4x2q", *here, *total, *masses, a, z, box, files, 0, 0)
        else:
            values = (*here, *masses, a, z, 0, 0, *total, 0, files, box, *omegas, 0.7, 0, 0, *high)
            header = struct.pack(order + "6i8d2i6I2i4d2i6I", *values).ljust(256, b"\0")
        samples = [piece[ptype] for ptype in sorted(piece)]
        blocks = {
            b"HEAD": header,
            b"POS ": joined([sample.positions for sample in samples], real),
            b"VEL ": joined([sample.velocities / a**0.5 for sample in samples], real),
            b"ID  ": joined([np.arange(sum(here))], "u" + real[1]),
            b"POT ": b"\x01" * 12 * labelled,  # format 2 may have other blocks anywhere
            b"MASS": joined([piece[ptype].masses for ptype in sorted(piece) if ptype not in mass_table], real),
        }
        with piece_path(stem, index, len(pieces)).open("wb") as file:
            for label, content in blocks.items():
                if content:
                    file.write(record(label + struct.pack(order + "I", len(content) + 8)) * labelled)
                    file.write(record(content))
    return piece_path(stem, 0, len(pieces))


def write_groups(stem, groups, subhalos, counter="Nsubhalos"):
    """As Gadget-4 does: cosmology and units among the parameters, and a times the velocity for groups."""
    for index, tables in enumerate(zip(groups, subhalos, strict=True)):
        with h5py.File(piece_path(stem, index, len(groups), ".hdf5"), "w") as file:
            header = file.create_group("Header").attrs
            header.update(BoxSize=BOX, NumFiles=len(groups), Time=SCALE_FACTOR, Redshift=3.0)
            file.create_group("Parameters").attrs.update(
                Omega0=OMEGA_M, OmegaLambda=0.7, Hubble=100.0, UnitLength_in_cm=3.085678e24
            )
            kinds = [("Group", "Ngroups", groups, SCALE_FACTOR), ("Subhalo", counter, subhalos, 1)]
            for sample, (name, count, pieces, factor) in zip(tables, kinds, strict=True):
                header.update({f"{count}_ThisFile": len(sample), f"{count}_Total": sum(map(len, pieces))})
                group = file.create_group(name)
                if len(sample):
                    group[f"{name}Pos"], group[f"{name}Mass"] = sample.positions, sample.masses
                    group[f"{name}Vel"] = sample.velocities * factor
    return piece_path(stem, 0, len(groups), ".hdf5")


def write_swift(stem, samples):
    """Pieces, and the virtual file that is returned. Lengths in Mpc and h = 1, with an internal time in Gyr."""
    time_unit, gyr = 3.08567758e19, 3.15576e16
    write_gadget_hdf5(stem, [{1: sample} for sample in samples], {}, units=False)
    paths = [piece_path(stem, index, len(samples), ".hdf5") for index in range(len(samples))]
    virtual = stem.with_name(stem.name + ".hdf5")
    total = sum(map(len, samples))
    with h5py.File(virtual, "w") as file:
        file.create_group("Header").attrs.update(gadget_header([{1: range(total)}], 0, {}), Virtual=[1])
        for name, shape in (("Coordinates", (3,)), ("Velocities", (3,)), ("Masses", ())):
            layout, start = h5py.VirtualLayout((total, *shape), "f8"), 0
            for path, sample in zip(paths, samples, strict=True):
                source = h5py.VirtualSource(path.name, f"PartType1/{name}", (len(sample), *shape))
                layout[start : (start := start + len(sample))] = source
            file.create_virtual_dataset(f"PartType1/{name}", layout)
    for path, sample in [*zip(paths, samples, strict=True), (virtual, None)]:
        with h5py.File(path, "a") as file:
            header = {"BoxSize": [BOX] * 3, "Time": [0.002], "Scale-factor": [SCALE_FACTOR], "Code": b"SWIFT"}
            file["Header"].attrs.update(header)
            file.create_group("Units").attrs.update(
                {"Unit length in cgs (U_L)": [3.08567758e24], "Unit time in cgs (U_t)": [time_unit]}
            )
            file.create_group("InternalCodeUnits").attrs["Unit time in cgs (U_t)"] = [gyr]
            file.create_group("Cosmology").attrs["H [internal units]"] = [HUBBLE * gyr / time_unit]
            if sample:
                file["PartType1/Velocities"][:] = sample.velocities
    return virtual


def write_hdf5(path, datasets, **attrs):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attrs)
    return path


def write_bigfile(path, columns, header="Header", **attrs):
    bigfile = pytest.importorskip("bigfile")
    with bigfile.File(str(path), create=True) as file:
        with file.create(header) as block:
            for name, value in attrs.items():
                block.attrs[name] = value
        for name, values in columns.items():
            file.create_from_array(name, np.ascontiguousarray(values), Nfile=3)
    return path


def write_fits(path, columns, **meta):
    pytest.importorskip("astropy.table").Table(columns, meta=meta).write(path, format="fits")
    return path


def write_asdf(path, data, **header):
    pytest.importorskip("abacusnbody")
    path.parent.mkdir(parents=True, exist_ok=True)
    header |= {"BoxSize": BOX, "hMpc": 1, "Redshift": 3.0, "VelZSpace_to_kms": BOX * SCALE_FACTOR * HUBBLE}
    pytest.importorskip("asdf").AsdfFile({"data": data, "header": header}).write_to(path)
    return path


def write_abacus_halos(output, samples):
    """CompaSO stores lengths in box sizes, and velocities in box sizes of redshift space."""
    for index, sample in enumerate(samples):
        data = {
            "x_L2com": (sample.positions / BOX).astype("f4"),
            "v_L2com": (sample.velocities / (BOX * SCALE_FACTOR * HUBBLE)).astype("f4"),
            "N": sample.masses.astype("u4"),
        }
        write_asdf(output / "halo_info" / f"halo_info_{index:03}.asdf", data)
    return output / "halo_info" / "halo_info_000.asdf"


def rockstar_text(sample, bounds=None):
    lines = ["#ID Mvir X Y Z VX VY VZ PID", f"#a = {SCALE_FACTOR:f}"]
    lines += [f"#Bounds: ({bounds[0]:f}, 0.0, 0.0) - ({bounds[1]:f}, {BOX:f}, {BOX:f})"] if bounds else []
    lines += ["#Om = 0.300000; Ol = 0.700000; h = 0.700000", f"#Box size: {BOX:f} Mpc/h"]
    for index, row in enumerate(np.column_stack([sample.masses, sample.positions, sample.velocities])):
        lines.append(" ".join([str(index), *map(str, row), "-1"]))
    return "\n".join(lines) + "\n"


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def saved(save, path, *args, **kwargs):
    save(path, *args, **kwargs)
    return path


def _in_pieces(sample):
    return [{1: piece} for piece in sample.split(3)]


def _vectors(sample):
    return {"Position": sample.positions, "Velocity": sample.velocities, "Mass": sample.masses}


_RSD = 1 / (SCALE_FACTOR * HUBBLE)


def _true_mass(sample):
    return {1: OMEGA_M * 27.7537 * BOX**3 / len(sample)}


# Each writes a sample into a directory, and returns a path that opens with no options.
WRITERS = {
    "npy": lambda d, s: saved(np.save, d / "a.npy", s.positions.astype("f4")),
    "npy fortran": lambda d, s: saved(np.save, d / "a.npy", np.asfortranarray(s.positions.astype(">f8"))),
    "npy transposed": lambda d, s: saved(np.save, d / "a.npy", s.positions.T.copy()),
    "npy records": lambda d, s: saved(np.save, d / "a.npy", s.records()),
    "npz": lambda d, s: saved(np.savez, d / "a.npz", **_vectors(s), BoxSize=BOX, RSDFactor=_RSD),
    "npz compressed": lambda d, s: saved(np.savez_compressed, d / "a.npz", **s.columns()),
    "hdf5 array": lambda d, s: write_hdf5(d / "a.h5", {"data": s.positions}),
    "hdf5 transposed": lambda d, s: write_hdf5(d / "a.h5", {"pos": s.positions.T, "mass": s.masses}),
    "hdf5 vectors": lambda d, s: write_hdf5(d / "a.h5", _vectors(s), BoxSize=BOX, RSDFactor=_RSD),
    "hdf5 columns": lambda d, s: write_hdf5(d / "a.h5", {f"a/b/{k.upper()}": v for k, v in s.columns().items()}),
    "hdf5 compound": lambda d, s: write_hdf5(d / "a.h5", {"halos": s.records(), "bins": np.arange(9)}),
    "gadget hdf5": lambda d, s: write_gadget_hdf5(d / "snap", _in_pieces(s), {1: 2.0}, compression="gzip"),
    "quijote": lambda d, s: write_gadget_hdf5(d / "snap", _in_pieces(s), _true_mass(s), units=False),
    "groups": lambda d, s: write_groups(d / "fof", [*s.split(2), s[:0]], [s[:0]] * 3),
    "swift": lambda d, s: write_swift(d / "snap", Sample(s.positions, s.velocities, s.masses * 0 + 1).split(2)),
    "gadget 1": lambda d, s: write_gadget_binary(d / "snap", _in_pieces(s), _true_mass(s)),
    "gadget 2": lambda d, s: write_gadget_binary(d / "snap", [{1: s}], _true_mass(s), ">", "f8", labelled=True),
    "bigfile": lambda d, s: write_bigfile(
        d / "a", {f"1/{k}": v for k, v in _vectors(s).items() if k != "Mass"}, BoxSize=BOX, RSDFactor=_RSD
    ),
    "fits": lambda d, s: write_fits(d / "a.fits", _vectors(s), BOXSIZE=BOX),
    "fits gzip": lambda d, s: write_fits(d / "a.fits.gz", s.columns()),
    "abacus": lambda d, s: write_abacus_halos(d / "z3", s.split(3)),
    "text": lambda d, s: saved(np.savetxt, d / "a.txt", s.positions),
    "rockstar": lambda d, s: written(d / "out_0.list", rockstar_text(s)),
    "rockstar gzip": lambda d, s: written(d / "out_0.list.gz", gzip.compress(rockstar_text(s).encode(), mtime=0)),
}
WITH_RSD = ["npz", "hdf5 vectors", "gadget hdf5", "quijote", "groups", "swift", "gadget 1", "gadget 2"]
WITH_RSD += ["bigfile", "abacus", "rockstar"]
