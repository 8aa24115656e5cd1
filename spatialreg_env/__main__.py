"""`python -m spatialreg_env` is the `spatialreg-env` command."""

import sys

from spatialreg_env.cli import main

if __name__ == "__main__":
    sys.exit(main())
