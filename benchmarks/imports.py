"""What `import cvxdrport` adds to `import cvxpy`: `python -m benchmarks imports`."""

import argparse
import compileall
import statistics
import subprocess
import sys

import cvxdrport

PROGRAM = """
from time import perf_counter
start = perf_counter()
import cvxpy
middle = perf_counter()
import cvxdrport
print((perf_counter() - middle) / (middle - start))
"""


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks imports", description=__doc__)
    parser.parse_args(arguments)
    # pip compiled CVXPY's bytecode when it installed it. An editable install may have none.
    compileall.compile_dir(cvxdrport.__path__[0], quiet=1)
    shares = [float(subprocess.check_output([sys.executable, "-c", PROGRAM])) for _ in range(7)]
    print(f"import cvxdrport adds {statistics.median(shares):.1%} (median of 7 fresh processes)")


if __name__ == "__main__":
    main()
