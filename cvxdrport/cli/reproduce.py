"""`cvxdrport reproduce`."""

from argparse import Namespace

from cvxdrport.cli.console import Exit
from cvxdrport.reports import reproduce


def run(options: Namespace) -> Exit:
    print(reproduce(options.file, options.out))
    return Exit.OK
