# shellcheck shell=bash disable=SC2154
# What every batch script does. It has set: program, modules, launcher and requeues, and
# subcommand if that is not `run`.

# Load the site's modules, and keep each rank to one thread.
prepare() {
    local names
    read -ra names <<<"$modules"
    if ((${#names[@]})); then
        # shellcheck source=/dev/null
        type module &>/dev/null || source /etc/profile # under --export=NONE it may be undefined
        module load "${names[@]}" || exit 2
    fi
    export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
    export SLURM_EXPORT_ENV=ALL # or srun would inherit sbatch's --export=NONE, and drop all this
    export SLURM_WAIT=120 # srun ends the ranks that outlive the first by this many seconds
}

# Run `hpcsolver run` with these arguments on all tasks, and return its status. On a signal the
# ranks write a checkpoint and end with status 75. They learn of it from a file that appears, because
# some launchers, such as Intel's mpirun, die of a signal rather than pass it on.
run_ranks() {
    local launch ranks status folder
    read -ra launch <<<"$launcher"
    folder=$(mktemp -d || mktemp -d -p "$PWD") || exit 2
    trap 'touch "$folder/stop"' USR1 TERM
    HPCSOLVER_STOP_FILE=$folder/stop "${launch[@]}" -n "$SLURM_NTASKS" "${program[@]}" \
        "${subcommand:-run}" "$@" &
    ranks=$!
    # A signal ends the wait, but not the ranks: wait again until they have gone.
    while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done
    wait "$ranks"
    status=$?
    trap : USR1 TERM
    rm -rf "$folder"
    return "$status"
}

# The same, from the last checkpoint. A run that is stopped early goes back into the queue.
solve() {
    local status job=$SLURM_JOB_ID
    if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
        job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    fi
    run_ranks --resume "$@"
    status=$?
    # A job that was cancelled is no longer RUNNING, and must stay cancelled.
    if ((status == 75)) && [[ $(squeue --noheader --jobs="$job" --format=%T) == RUNNING ]]; then
        if ((${SLURM_RESTART_COUNT:-0} < requeues)) && scontrol requeue "$job"; then
            echo "Job $job is back in the queue, and will resume."
        else
            echo "Job $job was not requeued. Submit it again to resume." >&2
        fi
    fi
    return "$status"
}
