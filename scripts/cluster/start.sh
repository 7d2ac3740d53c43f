#!/bin/sh
# Run checks.py in namespaces of its own. Their processes, files and network end with this script.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-$here/../../.venv/bin/python}
packages="slurmctld slurmd slurm-client munge iproute2"
namespaces="--net --uts --ipc --mount --pid --fork --kill-child --mount-proc"
PATH=$PATH:/usr/sbin:/sbin

stop() {
    printf 'cablefx: %s\n    %s\n' "$1" "$2" >&2
    exit 1
}

have_slurm() {
    for program in slurmctld slurmd sbatch munged ip; do
        command -v "$program" >/dev/null || return 1
    done
}

# Debian starts a daemon as it installs it, unless this policy forbids that, as in most containers.
daemons_stay_off() {
    status=0
    /usr/sbin/policy-rc.d slurmd start 2>/dev/null || status=$?
    [ "$status" = 101 ]
}

[ "$(id -u)" = 0 ] || stop "the cluster's namespaces need root. Run:" "sudo make cluster"
# shellcheck disable=SC2086
unshare $namespaces true ||
    stop "the cluster needs Linux namespaces, and none can be made here. Use a virtual machine, or:" \
        "docker run --privileged ..."

if ! have_slurm; then
    { command -v apt-get >/dev/null && daemons_stay_off; } ||
        stop "Slurm is missing. On Debian or Ubuntu, install it and turn its services off:" \
            "sudo apt-get install --no-install-recommends $packages
    sudo systemctl disable --now slurmctld slurmd munge"
    echo "Installing $packages ..."
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages >/dev/null
fi

# unshare ignores INT and TERM, so the kernel is told to kill it when this shell ends.
trap 'exit 130' INT TERM
# shellcheck disable=SC2086
setpriv --pdeathsig KILL unshare $namespaces "$python" -u "$here/checks.py" "$@" &
wait $!
