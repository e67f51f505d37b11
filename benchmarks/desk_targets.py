"""The two speed targets for a desk's terms."""

import pandas as pd
from scipy.stats import gmean

from problems.desk import DESK, MODELS

DENSE_ASSETS, FACTOR_ASSETS = 500, 10_000
LEAST_SPEED_UP, MOST_SLOW_DOWN = 10, 5


def targets(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each target that the run has data for. One inaccurate answer of ours misses it."""

    def chosen(solver: str, name: str, assets: int) -> pd.DataFrame:
        own = runs.contender.str.startswith(solver) & (runs.model == name) & (runs.assets == assets)
        return runs[own].set_index(["cost", "seed"])

    rows, terms = [], "With a radius, Costs and a tracking limit"
    ours, peer = (chosen(solver, DESK, DENSE_ASSETS) for solver in ("DRADMM", "CLARABEL"))
    if len(ratios := (peer.warm_solver / ours.warm_total).dropna()):
        ratio = gmean(ratios)
        work = f"{terms}, {DENSE_ASSETS} assets, whole call against Clarabel's solver time"
        met = ratio >= LEAST_SPEED_UP and ours.accurate.all()
        rows.append((work, f"{LEAST_SPEED_UP}× faster", f"{ratio:.3g}× faster", len(ratios), met))
    ours, plain = (chosen("DRADMM", name, FACTOR_ASSETS) for name in MODELS)
    if len(ratios := (ours.warm_total / plain.warm_total).dropna()):
        ratio = gmean(ratios)
        work = f"{terms}, {FACTOR_ASSETS:,} assets with factors, whole call against that without"
        met = ratio <= MOST_SLOW_DOWN and ours.accurate.all() and plain.accurate.all()
        rows.append((work, f"{MOST_SLOW_DOWN}× as much", f"{ratio:.3g}× as much", len(ratios), met))
    table = pd.DataFrame(rows, columns=["work", "target", "measured", "instances", "met"])
    return table.assign(met=table.met.map({True: "yes", False: "**no**"}))
