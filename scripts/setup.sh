#!/bin/sh
# Make .venv hold cablefx, DOLFINx and, if one is named, a dependency group of pyproject.toml.
set -eu
cd "$(dirname "$0")/.."
group=${1:-}
gmsh_libraries="libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2"
gmsh_libraries="$gmsh_libraries libfontconfig1 libxinerama1 libx11-6 libgomp1"

stop() {
    printf 'cablefx: %s\n    %s\n' "$1" "$2" >&2
    exit 1
}

find_python() {
    for python in python3.12 python3 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.12*/bin/python \
        "$(uv python find 3.12 2>/dev/null || true)"; do
        if "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 12))' 2>/dev/null; then
            return
        fi
    done
    stop "Python 3.12 is missing. Install it on Ubuntu 24.04 with the first command, elsewhere with the second:" \
        "sudo apt-get install python3.12 python3.12-venv python3.12-dev
    pipx install uv && uv python install 3.12"
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    stop "the binary DOLFINx needs Linux on x86_64. Elsewhere, see docs/install.md, or run:" \
        "docker build -t cablefx ."
command -v "${CC:-gcc}" >/dev/null ||
    stop "a C compiler is missing. Install it with:" "sudo apt-get install gcc"

if [ ! -x .venv/bin/uv ]; then
    find_python
    { "$python" -m venv .venv && .venv/bin/python -m pip install -q uv; } ||
        stop "Python could not make an environment. If its venv module is missing, run:" \
            "sudo apt-get install python3.12-venv"
fi
[ -f "$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    stop "Python's headers are missing. Install them with:" "sudo apt-get install python3.12-dev"

wanted=$({ pwd && cat pyproject.toml constraints.txt; } | cksum)
stamp=.venv/installed-${group:-base}
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "Installing into .venv ..."
    .venv/bin/uv pip install -q --python .venv --compile-bytecode --constraint constraints.txt \
        --editable '.[fenicsx]' ${group:+--group "$group"}
    echo "$wanted" >"$stamp"
fi

# uv compiles only what it copies. Where Python may not write bytecode, each run would compile ours.
.venv/bin/python -m compileall -q cablefx

if { [ "$group" = test ] || [ "$group" = docs ]; } && ! .venv/bin/python -c 'import gmsh' 2>/dev/null; then
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing the system libraries of gmsh ..."
        # shellcheck disable=SC2086
        { apt-get update -qq && apt-get install -y -qq $gmsh_libraries; } >/dev/null || true
    fi
    .venv/bin/python -c 'import gmsh' 2>/dev/null ||
        stop "the system libraries of gmsh are missing. Install them with:" \
            "sudo apt-get install $gmsh_libraries"
fi
