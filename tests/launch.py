"""Run pmps, or any Python, in processes of its own, with or without mpiexec."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
OPEN_MPI_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def run_python(*args, ranks=None, env=None, cwd=None, timeout=150):
    """The finished process, with its output as text. `ranks=None` uses no launcher. A hang is an error."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    # os.environ lacks what this process's own MPI has put in the environment, which would confuse mpiexec.
    environment = {**os.environ, **OPEN_MPI_PERMISSIONS, **(env or {})}
    with subprocess.Popen(
        [*launcher, sys.executable, *map(str, args)],
        env=environment,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_pmps(*args, **options):
    return run_python("-m", "pmps", *args, **options)
