#!/bin/bash
# A job array of workers. Its arguments go to stormproof-worker, and options before its name override those below:
#
#     export STORMPROOF_URL=http://head:8000 STORMPROOF_TOKEN=...
#     sbatch --array=1-50 --time=4:00:00 deploy/slurm.sbatch study.yaml
#
# Set the 600 in --signal to the seconds that your longest simulation takes, and well below --time.
#
#SBATCH --job-name=stormproof
#SBATCH --array=1-10
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=2:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

readonly UNFINISHED=75
task=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID # not SLURM_JOB_ID, which for one task names the whole array

# The folder of submission is normally shared, so any later worker can send what this one could not.
export STORMPROOF_SPOOL="${STORMPROOF_SPOOL:-$SLURM_SUBMIT_DIR/.stormproof/spool}"

warned=false terminated=false worker=
trap 'warned=true; kill -USR1 "$worker" 2>/dev/null' USR1     # claim no more jobs
trap 'terminated=true; kill -TERM "$worker" 2>/dev/null' TERM # release the running ones

# Not through srun: a preemption's first SIGTERM goes to steps only, so the simulations get its grace time.
# In the background, because bash runs no trap while it waits for a command in the foreground.
stormproof-worker --name "slurm-$task" --unfinished-code $UNFINISHED --connect-seconds 600 "$@" &
worker=$!

if $warned || $terminated; then kill -TERM $worker; fi # the signal came before there was a worker

while kill -0 $worker 2>/dev/null; do wait $worker; done # each signal cuts a wait short
wait $worker
code=$?
# While Python is still starting, a signal kills the worker outright.
if [ $code -gt 128 ]; then
    case $(kill -l $code) in TERM | USR1) if $warned || $terminated; then code=$UNFINISHED; fi ;; esac
fi
[ $code = $UNFINISHED ] || exit $code

# Slurm requeues a task that is preempted or whose node fails, but not one that runs out of time.
if $terminated; then # which scancel does too
    [ "$(squeue --noheader --jobs="$task" --format=%r)" = TimeLimit ] || exit 0
elif ! $warned; then # by a limit of the worker's own, such as --idle-exit
    exit 0
fi
scontrol requeue "$task"
