"""`python -m cvxdrport`."""

import sys

from cvxdrport.cli import main

if __name__ == "__main__":
    sys.exit(main())
