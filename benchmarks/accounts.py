"""Commissions against SCIP, many cases against other re-solves, and a book of accounts."""

import argparse
import resource
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import cvxdrport as dr
from problems.accounts import account, book, in_percent, market
from problems.forms import socp
from problems.instances import PERCENT, Instance

CASES, REPEATS = 500, 5
MANDATES = {"free": (0.0, False), "bounds, groups and a cost": (0.001, True)}
AVERSIONS = (None, 5)
Work = Callable[[], object]


def search(assets: int, seed: int, seconds: float) -> str:
    """SCIP gets the returns in percent, which suits it. Its weights are valued as ours are."""
    given = account(assets, seed)
    model, started = dr.RobustPortfolio(**given), time.perf_counter()
    ours, elapsed = model.solve(), time.perf_counter() - started
    try:
        scaled = dr.RobustPortfolio(**in_percent(given))
        theirs = scaled.solve("SCIP", scip_params={"limits/time": seconds})
        lead = 1e4 * (ours.objective - theirs.objective / PERCENT)
        versus = f"{theirs.status} | {theirs.stats['solve_time']:.3g} | {lead:+.3f}"
    except cp.SolverError:
        versus = f"no portfolio | {seconds:g} | "
    gap = 1e4 * (ours.stats["bound"] - ours.objective)
    return f"| {assets} | {seed} | {ours.status} | {elapsed:.3f} | {gap:.2f} | {versus} |"


def _per_case(work: Work) -> float:
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) / CASES


def _conic_re_solves(given: dict[str, Any], means: np.ndarray, solver: str) -> Work:
    """The solver's own update and solve, on the SOCP. A new mean changes one row of the matrix."""
    data = [socp(given | {"mean": mean}).get_problem_data(solver)[0] for mean in means]
    first, dims = data[0], data[0]["dims"]
    n = first["c"].size
    if solver == "CLARABEL":
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.presolve_enable = False, False
        cones = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
        cones += map(clarabel.SecondOrderConeT, dims.soc)
        parts = sp.csc_matrix((n, n)), first["c"], sp.csc_matrix(first["A"]), first["b"]
        own = clarabel.DefaultSolver(*parts, cones, settings)
        values = [sp.csc_matrix(each["A"]).data.tolist() for each in data]
        update = lambda entries: own.update(A=entries)  # noqa: E731
    else:
        import qoco

        A, G, own = sp.csc_matrix(first["A"]), sp.csc_matrix(first["G"]), qoco.QOCO()
        parts = None, first["c"], A, first["b"], G, first["h"], dims.nonneg, len(dims.soc), dims.soc
        own.setup(n, G.shape[0], A.shape[0], *parts, verbose=False)
        values = [sp.csc_matrix(each["G"]).data for each in data]
        update = lambda entries: own.update_matrix_data(G=entries)  # noqa: E731

    def work() -> None:
        for entries in values:
            update(entries)
            if "solved" not in str(own.solve().status).lower():
                raise RuntimeError(f"{solver} did not solve a case.")

    return work


def _daqp_re_solves(given: dict[str, Any], means: np.ndarray, aversion: float) -> Work:
    """The mean-variance QP that is nearest to the model. A cost splits each trade in two."""
    import daqp

    m, held, cost = means.shape[1], given["previous_weights"], given["cost"]
    split = np.hstack([np.eye(m), -np.eye(m)]) if cost else np.eye(m)
    H = aversion * split.T @ given["cov"] @ split + 1e-6 * bool(cost) * np.eye(split.shape[1])
    rows, low, high = np.ones((1, m)), [0.0], [0.0]
    lower, upper = np.full(split.shape[1], -1e30), np.full(split.shape[1], 1e30)
    if cost:
        rows, low = np.vstack([rows, given["D"]]), [0.0, *(given["d"] - given["D"] @ held)]
        high, lower = [0.0] + [1e30] * len(given["d"]), np.zeros(2 * m)
        upper = np.append(given["upper"] - held, held - given["lower"])
    costs = [split.T @ (aversion * given["cov"] @ held - mean) + cost for mean in means]
    sense = np.zeros(lower.size + len(low), np.int32)
    sense[lower.size], own = 5, daqp.Model()
    own.setup(H, costs[0], rows @ split, np.append(upper, high), np.append(lower, low), sense)

    def work() -> None:
        for linear in costs:
            own.update(f=linear)
            if own.solve()[2] < 1:
                raise RuntimeError("DAQP did not solve a case.")

    return work


def many(assets: int, mandate: str, aversion: float | None) -> list[float]:
    """Seconds per case: ours, a loop's on arrays and on pandas, Clarabel's, QOCO's and DAQP's."""
    given = Instance("dense", assets, *MANDATES[mandate]).arguments()
    noise = np.random.default_rng(1).normal(0, given["mean"].std() / 2, (CASES, assets))
    means, own = (
        given["mean"] + noise,
        given | {"utility": dr.Utility.paper(risk_aversion=aversion)},
    )
    model = dr.RobustPortfolio(**own)

    names = [f"S{i}" for i in range(assets)]
    table, cov = pd.DataFrame(means, columns=names), pd.DataFrame(given["cov"], names, names)

    def loop(rows: Any, arguments: dict[str, Any]) -> list[Any]:
        result, found = None, []
        for mean in rows:
            result = dr.RobustPortfolio(**arguments | {"mean": mean}).solve(warm_start=result)
            found.append(result.weights)
        return found

    peers = given | {"utility": dr.Utility.paper("percent", risk_aversion=aversion)}
    works = [lambda: model.solve_many(mean=means), lambda: loop(means, own)]
    works.append(lambda: loop((row for _, row in table.iterrows()), own | {"cov": cov}))
    works += [_conic_re_solves(peers, means, solver) for solver in ("CLARABEL", "QOCO")]
    works.append(_daqp_re_solves(given, means, model.solve().risk_aversion))
    return np.min([[_per_case(work) for work in works] for _ in range(REPEATS)], axis=0).tolist()


def rebalancing(assets: int, accounts: int) -> None:
    given = market(assets, 0) | {"utility": dr.Utility.paper(risk_aversion=10), "cost": 5e-4}
    given |= {"lower": 0, "upper": 0.05}
    holdings, prices = book(assets, accounts, 0)
    solver = statistics.mean(
        dr.RobustPortfolio(**given, previous_weights=own.weights(prices))
        .solve()
        .stats["solve_time"]
        for own in list(holdings.values())[:100]
    )
    print(f"{assets} assets: the solver takes {1e3 * solver:.2f} ms without commissions.")
    for terms in ({}, {"commission": 4.95, "min_order": 250}):
        for count in (accounts // 10, accounts):
            part, started = dict(list(holdings.items())[:count]), time.perf_counter()
            run = dr.rebalance(dr.RobustPortfolio(**given), part, prices, **terms)
            each = (time.perf_counter() - started) / count
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(
                f"{run} with {terms}: {1e3 * each:.1f} ms each, or {each / solver:.1f} times the "
                f"solver's time, in {peak:.2f} GiB.",
                flush=True,
            )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks accounts", description=__doc__)
    parser.add_argument("work", choices=["search", "many", "book"])
    parser.add_argument("--seconds", type=float, default=60.0, help="SCIP's time limit")
    parser.add_argument("--accounts", type=int, default=2000, help="in the book")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if options.work == "search":
            print(
                "| assets | seed | status | s | gap, bp | SCIP | s | our lead, bp |\n" + "|---" * 8
            )
            for assets, seed in ((assets, seed) for assets in (30, 100) for seed in range(4)):
                print(search(assets, seed, options.seconds), flush=True)
        elif options.work == "many":
            print("| assets | mandate | γ | µs | loop | pandas | Clarabel | QOCO | DAQP |")
            print("|---" * 9)
            for case in ((m, k, g) for m in (10, 48) for k in MANDATES for g in AVERSIONS):
                ours, *others = many(*case)
                cells = [*case, f"{1e6 * ours:.0f}", *(f"{each / ours:.2f}×" for each in others)]
                print("|", " | ".join(map(str, cells)), "|", flush=True)
        else:
            rebalancing(500, options.accounts)


if __name__ == "__main__":
    main()
