#!/bin/bash
# Strong scaling: the same steps on all of the job's ranks, then on half as many, and so on.
# The table goes to the log and to DIRECTORY/scaling.csv.
#   sbatch scaling-study.sh CASE DIRECTORY [options of itompi run]
#SBATCH --job-name=itompi-scaling
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00
# Site settings: the lines above, any --account or --partition, and these.
# module load openmpi
export PATH=${ITOMPI_VENV:-$PWD/.venv}/bin:$PATH
# export SLURM_MPI_TYPE=pmix   # pmix for Open MPI, cray_shasta for Cray MPICH, pmi2 for MPICH and Intel MPI
# export I_MPI_PMI_LIBRARY=/usr/lib64/libpmi2.so   # Intel MPI only: SLURM's own library
steps=${STEPS:-100}
fewest_ranks=${FEWEST_RANKS:-1}   # raise it if the case does not fit on one node

# The site's default MPI type stands, if it has one.
if scontrol show config | grep -Ei '^MpiDefault *= *(none|\(null\))' >/dev/null; then
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}
fi

set -euo pipefail
case=${1:?give a case} directory=${2:?give a directory for the runs}
per_node=$SLURM_NTASKS_PER_NODE
summaries=()
for ((ranks = SLURM_JOB_NUM_NODES * per_node; ranks >= fewest_ranks && ranks > 0; ranks /= 2)); do
    output=$directory/ranks-$ranks
    # Without --mem=0, a step with fewer ranks would get only their share of the memory.
    srun --mem=0 --nodes=$(((ranks + per_node - 1) / per_node)) --ntasks=$ranks \
        --ntasks-per-node=$((ranks < per_node ? ranks : per_node)) \
        --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit=0 --wait=60 \
        itompi run "$case" --output "$output" --set "time.max_steps=$steps" "${@:3}"
    summaries=("$output/summary.json" "${summaries[@]}")
done

python - "${summaries[@]}" <<'PYTHON' | tee "$directory/scaling.csv"
import json, pathlib, sys

runs = [json.loads(pathlib.Path(name).read_text()) for name in sys.argv[1:]]
print("ranks,threads,steps,seconds,speed_up,efficiency")
for run in runs:
    seconds = run["seconds"]["stepping"]
    speed_up = runs[0]["seconds"]["stepping"] / seconds
    efficiency = speed_up * runs[0]["ranks"] / run["ranks"]
    print(f"{run['ranks']},{run['threads']},{run['steps']},{seconds:.4g},{speed_up:.3f},{efficiency:.3f}")
PYTHON
