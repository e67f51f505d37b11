"""One command for all benchmarks. Without a subcommand it runs `solvers`."""

import argparse
import sys
from importlib import import_module

# Each is the module of that name. They are imported late, so that `solvers` can set the threads.
COMMANDS = {
    "solvers": "the paper's model and its extensions, against other solvers",
    "libraries": "the models of other portfolio libraries",
    "spellings": "models from papers and cookbooks, each in several spellings",
    "general": "LPs, QPs and SOCPs that are not portfolios",
    "positions": "limits on positions, against SCIP",
    "accounts": "commissions, solve_many and a book of accounts",
    "mandates": "plans, and a backtest with dated inputs",
    "relax": "limits that give way",
    "derivatives": "gradients, against diffcp",
    "repeated": "re-solves, a backtest and a very large model",
    "out-of-sample": "the radius and the risk aversion on real returns",
    "stress": "many awkward models, each checked by another solver",
    "reader": "reading a large file",
    "imports": "the time to import the package",
}


def main(arguments: list[str]) -> int | None:
    if not arguments or (arguments[0].startswith("--") and arguments[0] != "--help"):
        arguments = ["solvers", *arguments]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    module = parser.parse_args(arguments[:1]).command.replace("-", "_")
    return import_module(f"benchmarks.{module}").main(arguments[1:])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
