#!/bin/bash
# One run that outlasts the time limit: it checkpoints and requeues itself until it is finished.
#   sbatch multi-node-requeue.sh CASE [options of itompi run]
#SBATCH --job-name=itompi
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=8
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@300
#SBATCH --open-mode=append
#SBATCH --requeue
# Site settings: the lines above, any --account or --partition, and these.
# module load openmpi
export PATH=${ITOMPI_VENV:-$PWD/.venv}/bin:$PATH
# export SLURM_MPI_TYPE=pmix   # pmix for Open MPI, cray_shasta for Cray MPICH, pmi2 for MPICH and Intel MPI
# export I_MPI_PMI_LIBRARY=/usr/lib64/libpmi2.so   # Intel MPI only: SLURM's own library
most_requeues=${MOST_REQUEUES:-50}

# The site's default MPI type stands, if it has one.
if scontrol show config | grep -Ei '^MpiDefault *= *(none|\(null\))' >/dev/null; then
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
fi

# --wait ends the job if a rank dies, without killing ranks that are leaving with status 75.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=60 itompi run --resume "$@"
status=$?

# 75 is a stop with a checkpoint. The other is the signal ending ranks that were still starting.
if ((status == 75 || status == 128 + $(kill -l USR1))); then
    if ((${SLURM_RESTART_COUNT:-0} < most_requeues)); then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not finished after $most_requeues requeues; submit the job again to go on." >&2
fi
exit $status
