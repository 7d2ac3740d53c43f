#!/bin/sh
# cablefx in Apptainer:  sh apptainer.sh CASE.toml
set -eu

# Once, where Docker runs, in the source folder; then copy cablefx.tar to the cluster:
#   docker build -t cablefx . && docker save cablefx -o cablefx.tar
[ -f cablefx.sif ] || apptainer build cablefx.sif docker-archive://cablefx.tar

if [ -n "${SLURM_JOB_ID:-}" ]; then
    # Slurm starts one container for each rank, on any number of nodes.
    exec srun --mpi=pmi2 apptainer exec cablefx.sif python3 -m cablefx.run "$@" --resume
fi
# On one machine, the image's own mpirun serves.
exec apptainer exec cablefx.sif mpirun -n "${RANKS:-2}" python3 -m cablefx.run "$@" --resume
