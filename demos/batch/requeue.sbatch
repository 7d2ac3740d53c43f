#!/bin/bash
# One case, across as many time limits as it takes:  sbatch requeue.sbatch CASE.toml
#SBATCH --job-name=cablefx
#SBATCH --ntasks=2
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Five minutes before the limit, Slurm sends USR1 to the ranks. They write a checkpoint and exit
# with 75. Set --mpi to what your MPI speaks: pmi2 for MPICH, pmix for Open MPI.
srun --mpi=pmi2 python -m cablefx.run "$@" --resume
status=$?

if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
