#!/bin/bash
# Submit a suite's array and the combine job that waits for it. Run it on the login node, not through sbatch:
#     slurm/submit_suite.sh 0-99 spectra cov.h5 'mocks/*/halos.h5' --nmesh 256
# sbatch takes an account, a partition or a time limit from SBATCH_ACCOUNT, SBATCH_PARTITION and SBATCH_TIMELIMIT.
set -euo pipefail

if (($# < 4)); then
    echo "usage: $0 INDICES OUTDIR COVARIANCE.h5 ARGUMENTS_OF_PMPS_SUITE..." >&2
    exit 2
fi
indices=$1 outdir=$2 covariance=$3
shift 3
scripts=$(dirname -- "$0")

array=$(sbatch --parsable --array="$indices" "$scripts/suite.sh" --outdir="$outdir" "$@")
array=${array%%;*} # a cluster's name may follow the number
# Not afterok: one broken mock would leave the job pending for ever, where now it reports what is missing.
combine=$(sbatch --parsable --dependency="afterany:$array" "$scripts/combine.sh" --output="$covariance" -- "$outdir")
echo "array job $array, combine job ${combine%%;*}"
