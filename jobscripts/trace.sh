#!/bin/bash
# A long trace. It checkpoints as it goes, and at its next snapshot after the signal; submit it again to go on.
#   sbatch trace.sh SOURCE --output DIR [options of itompi trace]
#SBATCH --job-name=itompi-trace
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@600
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

# --wait ends the job if a rank dies, without killing ranks that are leaving with status 75.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=60 itompi trace --resume "$@"
