#!/bin/bash
# One job for each gamma:  sbatch sweep.sbatch CASE.toml
# Afterwards:              cablefx plot results/gamma-*
#SBATCH --job-name=cablefx-sweep
#SBATCH --array=0-4
#SBATCH --ntasks=1
#SBATCH --time=01:00:00

gammas=(0.2 0.4 0.6 0.8 1.0)
gamma=${gammas[$SLURM_ARRAY_TASK_ID]}

srun --mpi=pmi2 python -m cablefx.run "$@" --resume \
    --set "model.gamma=$gamma" --output "results/gamma-$gamma"
