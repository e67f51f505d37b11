"""The project's speed targets, as geometric means of ratios within one run."""

import pandas as pd
from scipy.stats import gmean

from benchmarks.contenders import CHOLESKY, MODEL, PAPER, WARM

OURS_SDP, SCS_SDP, CLARABEL = "DRADMM:sdp", "SCS:sdp", "CLARABEL:socp"


def targets(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each target that the run has data for.

    One inaccurate answer of ours misses the target. A peer's counts at the time that it took, or
    at the time limit, which favours the peer.
    """
    rows = []

    def chosen(contender: str, assets: int, where: str = "kind != 'rolling'") -> pd.DataFrame:
        mine = runs[(runs.contender == contender) & (runs.assets == assets)].query(where)
        return mine.set_index(["kind", "cost", "constrained", "seed"])

    def compare(work: str, ours: pd.DataFrame, phase: str, theirs: pd.Series, goal: float) -> None:
        """A positive goal is a least speed-up, and a negative one a most slow-down."""
        ratios = (theirs / ours[phase]).dropna()
        if len(ratios):
            ratio = gmean(ratios) if goal > 0 else 1 / gmean(ratios)
            met = (ratio >= goal if goal > 0 else ratio <= -goal) and ours.accurate.all()
            unit = "× faster" if goal > 0 else "× as much"
            measured = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
            rows.append((work, f"{abs(goal)}{unit}", measured + unit, len(ratios), met))

    def memory(work: str, ours: pd.DataFrame, most: float) -> None:
        if len(ours):
            peak = ours.cold_mb.max()
            rows.append((work, f"{most:,.0f} MB", f"{peak:,.0f} MB", len(ours), peak < most))

    ours, scs = chosen(OURS_SDP, 48), chosen(SCS_SDP, 48)
    compare("SDP, 48 assets, solver time against SCS", ours, "warm_solver", scs.warm_solver, 300)
    compare("SDP, 48 assets, whole call against SCS", ours, "warm_total", scs.warm_total, 60)
    for assets in (200, 500):
        ours = chosen(OURS_SDP, assets)
        work = f"SDP, {assets} assets, whole call against its compile time"
        compare(work, ours, "warm_total", ours.warm_compile, -2)
        memory(f"SDP, {assets} assets, peak memory", ours, 1500)
    work = "Model, 10 assets, solver time against Clarabel's on the SOCP"
    compare(work, chosen(MODEL, 10), "warm_solver", chosen(CLARABEL, 10).warm_solver, 2)
    for assets, goal in ((48, 5), (200, 40), (1000, 25)):
        ours = chosen(MODEL, assets, "kind in ('real', 'dense')")
        work = f"Model, {assets:,} assets, whole call against Clarabel's SOCP solver time"
        compare(work, ours, "warm_total", chosen(CLARABEL, assets).warm_solver, goal)
    work = "Model, 2,000 assets, whole call against one Cholesky factorisation"
    compare(work, chosen(MODEL, 2000), "warm_total", chosen(CHOLESKY, 2000).warm_total, -10)

    large, huge = (chosen(MODEL, assets, "constrained") for assets in (10_000, 100_000))
    work = "Factor model, 10,000 assets, whole call against Clarabel's SOCP solver time"
    compare(work, large, "warm_total", chosen(CLARABEL, 10_000).warm_solver, 5)
    memory("Factor model, 10,000 assets, peak memory", large, 500)
    for what, phase in (("time", "warm_total"), ("memory", "cold_mb")):
        work = f"Factor model, 100,000 assets, {what} against 10,000"
        compare(work, huge, phase, large[phase], -15)

    warm, cold = (chosen(name, 500, "kind == 'rolling'") for name in (WARM, MODEL))
    compare(
        "Next window, 500 assets, warm against cold solve", warm, "warm_solver", cold.warm_solver, 3
    )
    work = "The same, with the new covariance's checks and factorisation"
    compare(work, warm, "warm_total", cold.warm_total, 3)
    for assets in (48, 100):
        work = f"Algorithm 1, {assets} assets, solver time against SCS on the SDP"
        compare(work, chosen(PAPER, assets), "warm_solver", chosen(SCS_SDP, assets).warm_solver, 2)

    ours = runs[runs.contender == MODEL]
    tail = (ours.warm_total / ours.groupby(["kind", "assets"]).warm_total.transform("median")).max()
    work = "Model, slowest instance against the median of its size"
    rows.append((work, "10× as much", f"{tail:.3g}× as much", len(ours), tail <= 10))
    table = pd.DataFrame(rows, columns=["work", "target", "measured", "instances", "met"])
    return table.assign(met=table.met.map({True: "yes", False: "**no**"}))
