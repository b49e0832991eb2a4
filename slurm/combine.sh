#!/bin/bash
# Turn a suite's results into a covariance matrix. The arguments are those of pmps combine:
#     sbatch --dependency=afterany:ARRAY_JOB slurm/combine.sh spectra -o cov.h5
# If mocks are missing it fails, and its log gives the array indices to resubmit.
#SBATCH --job-name=pmps-combine
#SBATCH --output=pmps-combine-%j.log
#SBATCH --time=00:15:00
#SBATCH --ntasks=1
set -euo pipefail

exec pmps combine "$@"
