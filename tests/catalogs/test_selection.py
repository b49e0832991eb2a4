"""Choosing the sample."""

import argparse
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from pmps import PmpsError
from pmps.catalogs.columns import Columns
from pmps.catalogs.expression import Condition
from pmps.catalogs.sampling import in_subsample, order_keys
from pmps.cli.catalog_options import add_catalog_arguments, catalog_options
from tests.catalogs.reading import opened, positions, refused
from tests.catalogs.writers import BOX, WRITERS, write_hdf5

BLOCK = {
    "mvir": np.array([1e12, 2e13, 5e13, np.nan], "f4"),
    "pid": np.array([-1, 2**62 + 1, -1, 2**62]),
    "N": np.array([0, 1, 2, 3], "u4"),
    "T/|U|": np.array([0.1, 0.2, 0.6, 0.7]),
    "pos": np.arange(12.0).reshape(4, 3),
}
COLUMNS = Columns("halos", dict.fromkeys(BLOCK, 1) | {"pos": 3})


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("mvir > 1e13 and pid == -1", [2]),
        ("MVIR > 1e13 AND not PID == -1", [1]),
        ("(mvir < 1e13) | ~(N != 3)", [0, 3]),
        ("N == 0 or N > 1 and pid == -1", [0, 2]),
        ("1e13 < mvir <= 2e13", [1]),
        ("log10(mvir) > 13.5", [2]),
        ("mvir**4 < 1e54", [0, 1]),
        ("N - 2 < 0", [0, 1]),
        ("N > -1 and N % 2 == 1", [1, 3]),
        (f"pid == {2**62 + 1}", [1]),
        ("`T/|U|` < 0.5", [0, 1]),
        ("abs(pos[2] - 5) < 1", [1]),
        ("mvir == mvir", [0, 1, 2]),
        ("N < 1" + "0" * 400, [0, 1, 2, 3]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_conditions(text, rows):
    assert np.flatnonzero(Condition(text, COLUMNS)(BLOCK)).tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mvir > 1e13 & pid == -1", "use 'and' and 'or'"),
        ("pid = -1", "not a well-formed"),
        ("", "not a well-formed"),
        ("mvir", "must be a comparison"),
        ("pid in [1, 2]", "must be a comparison"),
        ("1 < 2", "names no column"),
        ("mass > 1", "no column 'mass'.*mvir, pid"),
        ("pos > 1", "one number a row"),
        ("pos[3] > 1", "no column"),
        ("N > 1 # and pid == -1", "# is not allowed"),
        ("open('a') == 1", "only columns, numbers"),
        ("mvir.real > 1", "only columns, numbers"),
        ("N == 'a'", "only columns, numbers"),
        ("N" + "+1" * 200 + " > 0", "nested too deeply"),
    ],
    ids=lambda value: value[:40],
)
def test_conditions_that_are_refused(text, message):
    with pytest.raises(PmpsError, match=message):
        Condition(text, COLUMNS)


_WORDS = [
    "N",
    "mvir",
    "pos[0]",
    "`",
    "1",
    "0",
    "-",
    "9e99",
    "**",
    "/",
    "(",
    ")",
    "<",
    "==",
    "and",
    "not",
    "abs",
]


@settings(max_examples=300)
@given(*[st.lists(st.sampled_from(_WORDS), min_size=1, max_size=4).map(" ".join)] * 2)
def test_any_text_gives_a_mask_or_a_clear_error(left, right):
    try:
        mask = Condition(f"{left} > {right}", COLUMNS)(BLOCK)
    except PmpsError as error:
        assert "--select" in str(error)
    else:
        assert (mask.shape, mask.dtype) == ((4,), bool)


@given(st.lists(st.floats(allow_nan=False), min_size=1) | st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1))
def test_keys_keep_order_and_ties(values):
    values = np.array(values)
    keys = order_keys(values)
    assert_array_equal(keys[:, None] < keys, values[:, None] < values)


@pytest.mark.parametrize("top", [1, 37, 200])
@pytest.mark.parametrize("max_rows", [16, 1000])
def test_top_follows_select_and_breaks_ties_by_row(top, max_rows, sample, tmp_path):
    catalog = opened(WRITERS["npy records"](tmp_path, sample), select="vx > 0", top=top, by="mass")
    passing = sample[sample.velocities[:, 0] > 0]
    expected = passing[np.sort(np.argsort(-passing.masses, kind="stable")[:top])]
    chunks = list(catalog._stream(MPI.COMM_SELF, (0, 0, 1), max_rows)())
    assert max(len(chunk.positions) for chunk in chunks) <= max_rows
    assert_array_equal(np.concatenate([chunk.positions for chunk in chunks]), expected.positions)


def test_top_that_cannot_be_met(sample, tmp_path):
    path = write_hdf5(tmp_path / "a.h5", sample.columns() | {"spin": np.where(sample.masses > 5, 1, np.nan)})
    assert opened(path, top=600, by="mass").count() == 600
    refused(path, "601 rows, but .* only 600", top=601, by="mass")
    refused(path, "spin is NaN", top=5, by="spin")
    assert opened(path, top=5, by="spin", select="`spin` == `spin`").count() == 5


def test_the_subsample_is_the_published_splitmix64_stream():
    outputs = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]) / 2**64
    for row, value in enumerate(outputs):
        assert in_subsample(row, 1, value + 1e-12, 0) and not in_subsample(row, 1, value - 1e-12, 0)


def test_subsamples_of_different_seeds_are_independent():
    rows = 400_000
    first, second = (in_subsample(0, rows + 1, 0.25, seed) for seed in (1, 2))
    for mask, share in ((first, 1 / 4), (first & second, 1 / 16), (first[1:] & second[:-1], 1 / 16)):
        assert abs(mask.mean() - share) < 4 * (share / rows) ** 0.5
    assert in_subsample(0, rows, 1.0, 3).all()


def test_every_format_gives_the_same_subsample(sample, tmp_path):
    expected = sample.positions[in_subsample(0, len(sample), 0.3, 7)]
    for name in ("npy", "gadget 1", "rockstar"):
        assert_array_equal(positions(WRITERS[name](tmp_path, sample), subsample=0.3, seed=7), expected)


def test_rsd_along_any_direction_is_kept_apart_from_the_positions(sample, tmp_path):
    path = WRITERS["npy records"](tmp_path, sample)
    los = np.array([0.6, 0, 0.8])
    (chunk,) = opened(path, rsd=0.01)._stream(MPI.COMM_SELF, los, 1000)()
    assert_array_equal(chunk.positions, sample.positions)
    assert_allclose(chunk.displacements, 0.01 * np.outer(sample.velocities @ los, los), atol=1e-13)
    shifted = opened(path, rsd=1, velocities="vz,vy,vx").read(los="x")[0]
    assert_array_equal(shifted[:, 0], sample.positions[:, 0] + sample.velocities[:, 2])
    refused(path, "--rsd FACTOR", rsd=True)
    refused(WRITERS["npy"](tmp_path, sample), "which columns .* are the velocities", rsd=0.01)


def test_scaling_converts_the_box_the_unit_and_the_shift(sample, tmp_path):
    catalog = opened(WRITERS["rockstar"](tmp_path, sample), position_scale=1000, rsd=True)
    assert (catalog.boxsize, catalog.attrs["length_unit"]) == ((1000 * BOX,) * 3, "kpc/h")
    assert_allclose(catalog.read()[0], 1000 * sample.in_redshift_space(), rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize("scale", [BOX, 1e-3])
def test_scaling_leaves_a_box_that_is_in_the_new_unit_already(scale, sample, tmp_path):
    catalog = opened(write_hdf5(tmp_path / "a", {"pos": sample.positions / scale}, BoxSize=BOX), position_scale=scale)
    assert catalog.boxsize == (BOX,) * 3
    assert_allclose(catalog.read()[0], sample.positions, rtol=1e-15)


@pytest.mark.parametrize(
    "options",
    [
        {"top": 5},
        {"by": "mass"},
        {"top": 2.5, "by": "mass"},
        {"subsample": 0},
        {"subsample": 10},
        {"seed": 1},
        {"seed": -1, "subsample": 0.5},
        {"position_scale": -1},
        {"rsd": "z"},
        {"rsd": float("nan")},
        {"velocities": "vx,vy,vz"},
        {"columns": "x,y"},
        {"ptype": "quarks"},
        {"weight": np.ones(3)},
        {"select": lambda rows: rows},
        {"dataset": "halos"},
    ],
    ids=lambda options: "+".join(options),
)
def test_a_bad_option_is_named(options, sample, tmp_path):
    refused(WRITERS["npy records"](tmp_path, sample), next(iter(options)), **options)


def test_the_command_line_reaches_the_record(sample, tmp_path):
    parser = argparse.ArgumentParser()
    add_catalog_arguments(parser)
    assert catalog_options(parser.parse_args([])) == {}
    words = "--columns 2,3,4 --weight mvir --select pid==-1 --top 1e2 --by 1 --subsample 0.5 --rsd 0.25"
    path = WRITERS["rockstar"](tmp_path, sample)
    catalog = opened(path, **json.loads(json.dumps(catalog_options(parser.parse_args(words.split())))))
    assert catalog.attrs == {
        "input": str(path),
        "format": "text",
        "columns": "X,Y,Z",
        "weight": "Mvir",
        "select": "pid==-1",
        "top": 100,
        "by": "Mvir",
        "subsample": 0.5,
        "seed": 0,
        "rsd": 0.25,
        "velocities": "VX,VY,VZ",
        "length_unit": "Mpc/h",
        "redshift": 3.0,
    }
