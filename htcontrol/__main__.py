"""Run the command line as `python -m htcontrol`."""

import sys

from htcontrol.cli import main

if __name__ == "__main__":
    sys.exit(main())
