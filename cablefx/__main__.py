"""`python -m cablefx`, the same as `cablefx`."""

import sys

from cablefx.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
