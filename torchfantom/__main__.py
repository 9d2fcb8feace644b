"""`python -m torchfantom`."""

import sys

from torchfantom.cli import main

if __name__ == "__main__":
    sys.exit(main())
