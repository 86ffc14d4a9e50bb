# shellcheck shell=bash disable=SC2154
# What every batch script does. It has set: program, modules, launcher and requeues.

# Load the site's modules, and keep each rank to one thread.
prepare() {
    local names
    read -ra names <<<"$modules"
    if ((${#names[@]})); then
        module load "${names[@]}" || exit 2
    fi
    export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
    export SLURM_WAIT=120 # srun ends the ranks that outlive the first by this many seconds
}

# Run `hpcsolver run` with these arguments on all tasks, and return its status. On a signal the
# ranks write a checkpoint and end with status 75.
run_ranks() {
    local launch ranks status
    read -ra launch <<<"$launcher"
    "${launch[@]}" -n "$SLURM_NTASKS" "${program[@]}" run "$@" &
    ranks=$!
    trap 'signalled=yes; kill -USR1 "$ranks" 2>/dev/null' USR1 TERM
    # A signal ends the wait, but not the ranks: wait again until they have gone.
    while kill -0 "$ranks" 2>/dev/null; do wait "$ranks"; done
    wait "$ranks"
    status=$?
    if [[ -n ${signalled:-} ]] && ((status == 128 + $(kill -l USR1))); then
        return 75 # the signal came before the ranks were ready for it
    fi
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
