#!/bin/sh
# The first process of a node, inside its namespaces:  node.sh NAME
set -eu
echo "$1" >/proc/sys/kernel/hostname

# MPI looks here for network devices, and would find the host's.
mount -t sysfs -o ro sysfs /sys

# Each node has its own scratch space and shared memory, and Slurm gets none of the host's cgroups.
for folder in "$TMPDIR" /dev/shm /sys/fs/cgroup; do
    mount -t tmpfs tmpfs "$folder"
done

# Both MPI and cablefx tell nodes apart by this.
cat /proc/sys/kernel/random/uuid >"$TMPDIR/boot_id"
mount --bind "$TMPDIR/boot_id" /proc/sys/kernel/random/boot_id

mkdir "$TMPDIR/spool"
# The shell stays, to collect the processes that Slurm leaves to it.
slurmd -D &
wait
