#!/bin/sh
# Run a cablefx command, a case file, or any program such as mpirun.
# `exec` leaves no shell between `docker stop` and the solver.
case "${1:-run}" in
    run | init | check | converge | paper | plot | weights | -*) exec cablefx "${@:-run}" ;;
    *.toml) exec cablefx run "$@" ;;
    *) exec "$@" ;;
esac
