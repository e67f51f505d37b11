"""`cvxdrport demo`."""

import time
import warnings
from argparse import Namespace

import pandas as pd

from cvxdrport.cli.console import Exit, note
from cvxdrport.data import example_returns
from cvxdrport.model.portfolio import RobustPortfolio
from cvxdrport.utility.utility import Utility

# The peers' limits keep the demo short on a slow machine.
SOLVERS = {"DRADMM": {}, "SCS": {"time_limit_secs": 8}, "CLARABEL": {"time_limit": 12}}
INDUSTRIES = 12


def run(options: Namespace) -> Exit:
    # Solved in percent, as in the paper, since SCS is several times faster in that unit.
    returns = 100 * example_returns().loc["2002":"2006"].iloc[:, :24]
    assets = returns.columns
    model = RobustPortfolio.from_returns(
        returns,
        utility=Utility.paper("percent"),
        cost=0.1,
        previous_weights=pd.Series(1 / len(assets), assets),
        lower=0,
        upper=0.15,
        groups={"Industries": assets[:INDUSTRIES]},
        constraints=["Industries <= 0.6"],
    )
    print(
        f"SDP (2.3) for {len(assets)} of French's portfolios, on monthly returns of 2002-2006.\n"
        "It starts from equal weights and pays 10 bp on trades, with 0 <= weight <= 0.15\n"
        f"and at most 60% in the {INDUSTRIES} industries.\n"
    )
    weights, rows = pd.DataFrame(index=assets), {}
    for solver, settings in SOLVERS.items():
        note(f"Solving with {solver}...")
        problem, start = model.to_cvxpy("sdp"), time.perf_counter()
        with warnings.catch_warnings():
            # The table shows the status.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver, **settings)
        seconds = time.perf_counter() - start
        weights[solver] = problem.var_dict["weights"].value
        rows[solver] = {
            "status": problem.status,
            "objective": f"{problem.value / 100:.8f}",
            "weights differ by": f"{(weights[solver] - weights['DRADMM']).abs().max():.1e}",
            "solver time": f"{1e3 * problem.solver_stats.solve_time:,.1f} ms",
            "whole call": f"{1e3 * seconds:,.1f} ms",
        }
    held = weights[weights.abs().max(axis=1) > 1e-4]
    print(f"Weights above 0.0001\n{(held.round(5) + 0.0).to_string()}\n")
    print(pd.DataFrame(rows).T.to_string())
    return Exit.OK if rows["DRADMM"]["status"] == "optimal" else Exit.NOT_SOLVED
