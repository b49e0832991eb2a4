#!/bin/bash
# One large measurement. The arguments are those of pmps power:
#     sbatch --nodes=8 slurm/measure.sh snap_010.hdf5 --nmesh 2048 -o pk.h5
# Submit it from a shell in which pmps runs: the job inherits that environment.
#SBATCH --job-name=pmps-measure
#SBATCH --output=pmps-measure-%j.log
#SBATCH --time=00:30:00
# Whole nodes, with a rank for each of two sockets. The ranks' threads fill the cores.
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --exclusive
#SBATCH --mem=0
set -euo pipefail

# Where the site sets no protocol for srun, choose the one that this MPI speaks. SLURM_MPI_TYPE overrides it.
if [[ -z ${SLURM_MPI_TYPE:-} && $(scontrol show config) =~ MpiDefault\ +=\ (none|\(null\)) ]]; then
    if [[ $(mpiexec --version) == *Open* ]]; then export SLURM_MPI_TYPE=pmix; else export SLURM_MPI_TYPE=pmi2; fi
fi

exec srun --kill-on-bad-exit ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"} pmps power --verbose "$@"
