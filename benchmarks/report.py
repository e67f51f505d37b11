"""Tables and plots from the runs."""

import os
import platform
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from matplotlib.figure import Figure

from benchmarks import desk_targets
from benchmarks.contenders import CHOLESKY, MODEL, WARM
from benchmarks.extended import tables as extended
from benchmarks.targets import targets
from problems import desk

SHIFT = 1e-3
PACKAGES = ("cvxdrport", "cvxpy", "scs", "clarabel", "ecos", "qoco", "numpy", "scipy")


def shifted_geometric_mean(seconds: pd.Series) -> float:
    return float(np.exp(np.log(seconds + SHIFT).mean()) - SHIFT)


def markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def summary(runs: pd.DataFrame, time_limit: float) -> pd.DataFrame:
    """Shifted geometric means in milliseconds. The last column charges failures the time limit."""
    rows = []
    for (assets, kind, contender), group in runs.groupby(["assets", "kind", "contender"]):
        row = {"market": f"{kind} {assets:,}", "contender": contender}
        row["accurate"] = f"{group.accurate.sum()}/{len(group)}"
        row["worst error"] = "–" if group.error.isna().all() else f"{group.error.abs().max():.0e}"
        for phase in ("compile", "solver", "total"):
            means = (shifted_geometric_mean(group[f"{run}_{phase}"]) for run in ("cold", "warm"))
            row[phase] = " / ".join(_figure(1e3 * mean) for mean in means)
        row["peak MB"] = f"{_figure(group.cold_mb.max())} / {_figure(group.warm_mb.max())}"
        row["score"] = _figure(
            1e3 * shifted_geometric_mean(group.warm_total.where(group.accurate, time_limit))
        )
        rows.append(row)
    return pd.DataFrame(rows)


def _figure(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def setting(threads: int, time_limit: float) -> str:
    """Versions and hardware."""
    processor, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists() and "model name" in (text := info.read_text()):
        processor = text.split("model name")[1].split(":")[1].splitlines()[0].strip()
    return (
        f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}. Threads per run: {threads}. Time limit: {time_limit:g} s. Python "
        f"{platform.python_version()}, "
        + ", ".join(f"{p} {version(p)}" for p in PACKAGES if find_spec(p))
        + "."
    )


def write(runs: pd.DataFrame, folder: Path, threads: int, time_limit: float) -> str:
    """Write report.md, and for the paper's model scaling.png and profile.png. Return the report."""
    cut_off = runs.status == "time limit"
    charged = runs.assign(
        **{phase: runs[phase].mask(cut_off, time_limit) for phase in ("warm_solver", "warm_total")}
    )
    sections, plain = [setting(threads, time_limit)], runs.model == ""
    if plain.any():
        solvers = runs[plain & (runs.contender != CHOLESKY)]
        sections += [
            "## Targets",
            markdown(targets(charged[plain])),
            "## All runs",
            "Shifted geometric means in milliseconds, as cold / warm. `score` is the warm total "
            "with each failure charged the time limit.",
            markdown(summary(solvers, time_limit)),
        ]
        plotted = solvers[(solvers.kind != "rolling") & (solvers.contender != WARM)]
        styles = _styles(plotted)
        _scaling(plotted, styles).savefig(folder / "scaling.png", dpi=110)
        _profile(plotted, styles).savefig(folder / "profile.png", dpi=110)
    at_desk = runs.model.isin(desk.MODELS)
    if (typed := ~plain & ~at_desk).any():
        sections += [
            "## Extended models",
            "Solver time on the same CVXPY problem. A target is missed if any of our answers is "
            "inaccurate. A run that was cut off counts at the time limit.",
            markdown(extended.targets(charged[typed])),
            "Geometric means. Under each peer is its time over ours, on the instances that it met, "
            "and in brackets how many of its answers were accurate, unless all were.",
            markdown(extended.by_model(charged[typed])),
        ]
    if at_desk.any():
        sections += ["## A desk's terms", markdown(desk_targets.targets(charged[at_desk]))]
    text = "\n\n".join(sections) + "\n"
    (folder / "report.md").write_text(text, encoding="utf-8")
    return text


def _styles(runs: pd.DataFrame) -> dict[str, dict[str, str]]:
    """A colour for each solver and a line for each form."""
    solvers = list(dict.fromkeys(name.split(":")[0] for name in [MODEL, *sorted(runs.contender)]))
    lines = {"sdp": "--", "paper": ":"}
    return {
        name: {
            "label": name,
            "color": f"C{solvers.index(name.split(':')[0])}",
            "linestyle": lines.get(name.split(":")[1], "-"),
        }
        for name in sorted(set(runs.contender))
    }


def _scaling(runs: pd.DataFrame, styles: dict[str, dict[str, str]]) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    for axes, factor in zip(panels, (False, True), strict=True):
        part = runs[(runs.kind == "factor") == factor].dropna(subset="warm_total")
        for contender, group in part.groupby("contender"):
            # A model's checks and factorisation are its own work; CVXPY's compilation is not.
            seconds = group.warm_total if contender == MODEL else group.warm_solver
            means = np.exp(np.log(seconds).groupby(group.assets).mean())
            axes.loglog(means.index, means, marker="o", markersize=4, **styles[contender])
        axes.set(title="Factor covariance" if factor else "Dense covariance", xlabel="assets")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("seconds in the solver (geometric mean)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _profile(runs: pd.DataFrame, styles: dict[str, dict[str, str]]) -> Figure:
    """Dolan and Moré's performance profile, of whole calls, on the instances with a peer."""
    rivals = runs[~runs.contender.str.startswith("DRADMM")].instance
    runs = runs[runs.instance.isin(rivals)]
    seconds = runs.warm_total.where(runs.accurate, np.inf)
    ratios = (seconds / seconds.groupby(runs.instance).transform("min")).fillna(np.inf)
    grid = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(), 400)
    figure = Figure((8, 4.2), layout="constrained")
    axes = figure.subplots()
    for contender, own in ratios.groupby(runs.contender):
        axes.semilogx(grid, (own.to_numpy()[:, None] <= grid).mean(axis=0), **styles[contender])
    axes.set(xlabel="whole call, as a multiple of the fastest accurate one", ylim=(0, 1.03))
    axes.set(ylabel="share of its instances solved accurately", title="Performance profile")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure
