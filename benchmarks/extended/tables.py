"""The targets for the extended models, and their figures model by model."""

import numpy as np
import pandas as pd

from benchmarks.contenders import IN_CVXPY
from benchmarks.presets import GROWTH_ASSETS, GROWTH_PERIODS_ASSETS
from problems.extended import FACTORS, MODELS, PERIODS

CLARABEL = "CLARABEL:cvxpy"
# The least speed-up over Clarabel: as a geometric mean, and on the worst model.
GOALS = {
    ("dense", 48): (1.2, 0.6),
    ("dense", 200): (8, 2),
    ("dense", 500): (12, 3),
    ("factor", 5000): (8, 2),
}
MOST_GROWTH = 15


def _mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def _figure(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _ratios(above: pd.DataFrame, below: pd.DataFrame, figure: str) -> pd.Series:
    """For each model, the mean ratio of a figure over the trials that both have."""
    above, below = (runs.set_index(["model", "cost", "seed"])[figure] for runs in (above, below))
    return (above / below).dropna().groupby("model").agg(_mean)


def targets(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each target that the run has data for. Each model counts once in a mean."""
    rows = []

    def chosen(
        contender: str, kind: str, assets: int, periods: tuple = (1, PERIODS)
    ) -> pd.DataFrame:
        market = (runs.kind == kind) & (runs.assets == assets) & runs.periods.isin(periods)
        return runs[market & (runs.contender == contender)]

    for (kind, assets), (on_average, at_worst) in GOALS.items():
        ours = chosen(IN_CVXPY, kind, assets)
        ratios = _ratios(chosen(CLARABEL, kind, assets), ours, "warm_solver")
        if len(ratios):
            size = f"{assets:,} assets" + f" and {FACTORS} factors" * (kind == "factor")
            for what, goal, ratio in (
                ("geometric mean", on_average, _mean(ratios)),
                (f"worst model ({ratios.idxmin()})", at_worst, ratios.min()),
            ):
                work, met = (
                    f"{size} against Clarabel, {what}",
                    ratio >= goal and ours.accurate.all(),
                )
                rows.append(
                    (work, f"{goal}× faster", f"{_figure(ratio)}× faster", len(ratios), met)
                )

    growths = {
        f"{10 * GROWTH_ASSETS:,} assets with factors against {GROWTH_ASSETS:,}": [
            chosen(IN_CVXPY, "factor", times * GROWTH_ASSETS) for times in (10, 1)
        ],
        f"{10 * PERIODS} periods against {PERIODS}": [
            chosen(IN_CVXPY, "dense", GROWTH_PERIODS_ASSETS, (times * PERIODS,))
            for times in (10, 1)
        ],
    }
    for name, (large, small) in growths.items():
        for what, figure in (("solver time", "warm_solver"), ("peak memory", "cold_mb")):
            ratios = _ratios(large, small, figure)
            if len(large) and len(small):
                worst = f" ({ratios.idxmax()})" if len(ratios) > 1 else ""
                met = ratios.max() <= MOST_GROWTH and large.accurate.all() and small.accurate.all()
                goal, measured = f"{MOST_GROWTH}× as much", f"{_figure(ratios.max())}× as much"
                rows.append((f"{name}, {what}{worst}", goal, measured, len(ratios), met))
    table = pd.DataFrame(rows, columns=["work", "target", "measured", "models", "met"])
    return table.assign(met=table.met.map({True: "yes", False: "**no**"}))


def by_model(runs: pd.DataFrame) -> pd.DataFrame:
    peers = sorted(set(runs.contender) - {IN_CVXPY})
    runs, rows = runs.assign(order=runs.model.map(list(MODELS).index)), []
    for (kind, assets, _, periods), group in runs.groupby(["kind", "assets", "order", "periods"]):
        ours = group[group.contender == IN_CVXPY]
        row = {
            "market": f"{kind} {assets:,}",
            "model": f"{periods} periods" if periods > 1 else group.model.iloc[0],
            "accurate": f"{ours.accurate.sum()}/{len(ours)}",
            "worst error": "–" if ours.error.isna().all() else f"{ours.error.abs().max():.0e}",
            "DRADMM ms": _figure(1e3 * _mean(ours.warm_solver)),
            "peak MB": _figure(ours.cold_mb.max()),
        }
        for peer in peers:
            theirs = group[group.contender == peer]
            ratios = _ratios(theirs, ours, "warm_solver")
            cell = f"{_figure(ratios.iloc[0])}×" if len(ratios) else "–"
            tally = f" ({theirs.accurate.sum()}/{len(theirs)})"
            row[peer.split(":")[0]] = cell if theirs.accurate.all() else cell + tally
        rows.append(row)
    return pd.DataFrame(rows)
