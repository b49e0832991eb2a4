"""What mpiexec or srun says it started, read from the environment."""

import os

from pmps.errors import PmpsError

# Only a launcher sets these. SLURM_NTASKS is absent on purpose: a batch script has it without any launch.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_TASK_NUMBERS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_NODE_TASK_COUNTS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_TASKS_PER_NODE")


def environment_count(*names: str) -> int | None:
    """The leading whole number in the first of these variables that has one."""
    for name in names:
        digits = os.environ.get(name, "").split("(")[0].split(",")[0].strip()
        if digits.isdecimal():
            return int(digits)
    return None


def launched_tasks() -> int:
    return environment_count(*_TASK_COUNTS) or 1


def launched_task_number() -> int:
    return environment_count(*_TASK_NUMBERS) or 0


def launched_tasks_on_node() -> int:
    return environment_count(*_NODE_TASK_COUNTS) or 1


def check_launch(world_size: int) -> None:
    """Refuse a launch whose tasks cannot see each other: each would do the whole job and write the result."""
    if world_size == 1 and launched_tasks() > 1:
        raise PmpsError(
            f"the launcher started {launched_tasks()} tasks, but each is alone in its MPI world, so all would "
            "do the same work and write the same file. Use the mpiexec of the MPI that mpi4py loads, or "
            "srun --mpi=pmix for Open MPI and srun --mpi=pmi2 for MPICH."
        )
