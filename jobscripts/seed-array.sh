#!/bin/bash
# One run for each seed of the array, in DIRECTORY/seed-N. Submitted again, it goes on with unfinished ones.
#   sbatch seed-array.sh CASE DIRECTORY [options of itompi run]
#SBATCH --job-name=itompi-seeds
#SBATCH --array=1-10
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@300
#SBATCH --open-mode=append
# Site settings: the lines above, any --account or --partition, and these.
# module load openmpi
export PATH=${ITOMPI_VENV:-$PWD/.venv}/bin:$PATH
# export SLURM_MPI_TYPE=pmix   # pmix for Open MPI, cray_shasta for Cray MPICH, pmi2 for MPICH and Intel MPI
# export I_MPI_PMI_LIBRARY=/usr/lib64/libpmi2.so   # Intel MPI only: SLURM's own library

# The site's default MPI type stands, if it has one.
if scontrol show config | grep -Ei '^MpiDefault *= *(none|\(null\))' >/dev/null; then
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
fi

case=${1:?give a case} directory=${2:?give a directory for the runs} seed=$SLURM_ARRAY_TASK_ID
# --wait ends the job if a rank dies, without killing ranks that are leaving with status 75.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=60 \
    itompi run "$case" --resume --output "$directory/seed-$seed" "${@:3}" --set "seed=$seed"
