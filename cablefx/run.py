"""`mpirun -n 4 python -m cablefx.run CASE.toml`, the same as `cablefx run`."""

import sys

from cablefx.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
