#!/bin/bash
#SBATCH --job-name=scatter
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=01:00:00

# The ranks of a node take its GPUs in turn. Without GPUs, each uses these threads.
export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit kernfold-mpi scatter \
  --shape grain.stl --index 1.55 0.003 --wavelength 0.63 --accuracy 0.003 --csv grain.csv
