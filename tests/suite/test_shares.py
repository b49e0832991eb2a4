"""Arrays, as SLURM describes them to a task, and groups of ranks."""

import os
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmps
from pmps.cli.main import main
from pmps.suite import shares
from tests.launch import run_pmps
from tests.suite.suites import BOX, SETTINGS, SUITE, assert_measured, results, writes


def in_array(index, indices):
    """A list of indices has step 1 in SLURM's eyes, however even it is."""
    values = {"ID": index, "MIN": min(indices), "MAX": max(indices), "COUNT": len(indices)}
    values["STEP"] = getattr(indices, "step", 1)
    return patch.dict(os.environ, {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in values.items()})


def share_of(index, indices, recorded, mocks):
    with in_array(index, indices):
        array = shares.whole_array(shares.slurm_task(), recorded)
    return [number for number in range(mocks) if shares.owner(number, array) == index]


_ARRAYS = st.builds(
    lambda start, size, step: range(start, start + size * step, step),
    *(st.integers(0, 9), st.integers(1, 12), st.integers(1, 4)),
)


@given(_ARRAYS, st.integers(0, 60), st.data())
def test_shares_are_even_and_survive_resubmission(array, mocks, data):
    first = {index: share_of(index, array, None, mocks) for index in array}
    assert sorted(number for share in first.values() for number in share) == list(range(mocks))
    assert max(map(len, first.values())) - min(map(len, first.values())) <= 1
    part = data.draw(st.lists(st.sampled_from(array), min_size=1, unique=True))
    assert all(share_of(index, part, array, mocks) == first[index] for index in part)


@given(_ARRAYS, _ARRAYS)
def test_an_array_that_is_no_part_of_the_first_covers_all(first, second):
    covered = sorted(number for index in second for number in share_of(index, second, first, 30))
    assert covered == list(range(30)) or set(second) < set(first)


@given(st.sets(st.integers(0, 30), min_size=1))
def test_indices_as_sbatch_reads_them(indices):
    bounds = [[int(end) for end in part.split("-")] for part in shares.format_indices(indices).split(",")]
    assert [index for ends in bounds for index in range(ends[0], ends[-1] + 1)] == sorted(indices)


def test_resubmitting_what_the_status_says(command, mocks):
    array = range(1, 10, 2)
    for index in (1, 5, 9):
        with in_array(index, array):
            assert command(*SUITE).returncode == 0
    status = command("suite", "--status", "out")
    assert status.returncode == 1
    assert "7 done, 0 failed, 5 missing" in status.stdout
    assert "--array=3,7\n" in status.stdout
    before = writes()
    with in_array(7, [3, 7]):
        assert "2 measured in" in command(*SUITE).stderr
    with in_array(3, [3, 7]):
        assert "3 measured in" in command(*SUITE).stderr
    assert_measured(mocks)
    assert before.items() <= writes().items()
    assert command("suite", "--status", "out") == (0, "12 mocks: 12 done, 0 failed, 0 missing\n", "")


def test_a_first_array_with_gaps_says_so(command, mocks):
    with in_array(0, [0, 1, 3]), pytest.warns(pmps.PmpsWarning, match="gaps"):
        command(*SUITE)
    assert "--array=1-3\n" in command("suite", "--status", "out").stdout


def test_task_overrides_slurm(command, mocks):
    with in_array(2, range(6)):
        command(*SUITE, "--task", "1/4")
    assert set(results()) == set(mocks[1::4])


def test_an_index_without_its_array_is_refused(command, mocks, monkeypatch):
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "3")
    assert "Give --task" in command(*SUITE).stderr


def test_groups_under_a_launcher(mocks, tmp_path):
    np.save(mocks[5], np.insert(np.load(mocks[5]), 299, np.nan, axis=0))  # only one rank of its group meets it
    finished = run_pmps(*SUITE, "--group-size", 2, ranks=4, cwd=tmp_path)
    assert finished.returncode == 1
    assert finished.stderr.count("failed: ") == 1
    assert "11 measured, 1 failed" in finished.stderr
    assert_measured(mocks[:5] + mocks[6:], tmp_path / "out")


@pytest.mark.usefixtures("mocks")
def test_groups_that_fit_only_one_at_a_time_are_refused(tmp_path):
    """A mesh takes 0.25 GiB, and so do two processes."""
    flags = ("--nmesh", 256, "--kmax", 0.2, "--threads", 1, "--task", "0/12")
    limit = {"SLURM_MEM_PER_NODE": "700"}
    refused = run_pmps(*SUITE, *flags, "--group-size", 1, ranks=2, cwd=tmp_path, env=limit)
    assert refused.returncode == 2
    assert refused.stderr.count("larger --group-size") == 1
    assert not (tmp_path / "out").exists()
    assert run_pmps(*SUITE, *flags, "--group-size", 2, ranks=2, cwd=tmp_path, env=limit).returncode == 0


@pytest.mark.mpi
@pytest.mark.parametrize("alone", [True, False])
def test_any_rank_count(comm, shared_tmp, rng, alone):
    paths = [Path(shared_tmp, f"{number}.npy") for number in range(4)]
    if comm.rank == 0:
        for path in paths[1:]:
            np.save(path, rng.uniform(0, BOX, (50, 3)))
    args = ("suite", *paths, "--outdir", shared_tmp / "out", *SETTINGS, "--group-size", 1 if alone else comm.size)
    assert main(list(map(str, args))) == 1
    if comm.rank == 0:
        assert_measured(paths[1:], shared_tmp / "out")
