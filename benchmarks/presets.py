"""Which contenders meet which instances."""

from collections.abc import Iterable, Sequence
from itertools import product

import cvxpy as cp

from benchmarks import desk_targets
from benchmarks.contenders import CHOLESKY, IN_CVXPY, MODEL, PAPER, WARM
from problems import desk
from problems.extended import FACTOR_MODELS, MODELS, PERIODS
from problems.instances import Instance

# From free trading to a cost at which nothing trades.
COSTS = (0.0, 0.0001, 0.001, 0.01, 0.1, 10.0)
BOTH = (False, True)
SOCP = ("CLARABEL:socp", "SCS:socp")
SDP = ("DRADMM:sdp", PAPER, "SCS:sdp")

OPTIONAL_PEERS = ("ECOS", "QOCO")
# The cost and the seed of each extended instance. Slow contenders meet the first few.
TRIALS = ((0.001, 0), (0.0001, 1), (0.003, 2))
# The extended models grow tenfold from this many assets with factors, and in their periods at this
# many dense assets.
GROWTH_ASSETS, GROWTH_PERIODS_ASSETS = 2000, 200

Plan = dict[Instance, list[str]]


def plan(
    preset: str, industries: str | None, others: Sequence[str] = (), group: str | None = None
) -> Plan:
    """The contenders for each instance, of all groups or of one: "paper", "extended" or "desk".

    `others` join wherever a peer gets the same form.
    """
    groups = {
        "paper": lambda: _paper(preset, industries, others),
        "extended": lambda: _extended(preset, others),
        "desk": lambda: _desk(preset, others),
    }
    chosen = groups if group is None else [group]
    return {instance: names for name in chosen for instance, names in groups[name]().items()}


def _desk(preset: str, others: Sequence[str]) -> Plan:
    runs: Plan = {}
    peers = [f"{solver}:socp" for solver in dict.fromkeys(["CLARABEL", *others])]
    for cost, seed in TRIALS[: 1 if preset == "quick" else None]:
        dense = Instance("dense", desk_targets.DENSE_ASSETS, cost, True, seed, model=desk.DESK)
        runs[dense] = [MODEL, *peers]
        for name in desk.MODELS:
            runs[Instance("factor", desk_targets.FACTOR_ASSETS, cost, True, seed, model=name)] = [
                MODEL
            ]
    return runs


def _installed(form: str, solvers: Sequence[str] = OPTIONAL_PEERS) -> list[str]:
    return [f"{solver}:{form}" for solver in solvers if solver in cp.installed_solvers()]


def _extended(preset: str, others: Sequence[str]) -> Plan:
    runs: Plan = {}

    def add(
        kind: str,
        assets: int,
        peers: Iterable[str],
        trials: int = 1,
        names: Iterable[str] = MODELS,
        periods: int = PERIODS,
    ) -> None:
        for name, (cost, seed) in product(names, TRIALS[:trials]):
            count = periods if name == "periods" else 1
            instance = Instance(kind, assets, cost, True, seed, model=name, periods=count)
            entered = runs.setdefault(instance, [IN_CVXPY])
            entered += [peer for peer in dict.fromkeys(peers) if peer not in entered]

    peers = ["CLARABEL:cvxpy", *(f"{solver}:cvxpy" for solver in others)]
    optional, ecos = _installed("cvxpy"), _installed("cvxpy", ["ECOS"])
    single = [name for name in FACTOR_MODELS if name != "periods"]
    if preset == "quick":
        add("dense", 48, peers)
        add("dense", 200, peers)
        add("dense", 200, optional, names=["turnover", "risk_cap"])
        add("dense", 500, peers, names=["turnover", "power_cost", "risk_cap"])
        add("factor", 5000, peers, names=["turnover", "tracking_error"])
        return runs

    for assets, trials in ((48, 2), (200, 3)):
        add("dense", assets, peers, trials)
        add("dense", assets, optional)
    add("dense", 500, peers, 2)
    add("dense", 500, ecos, names=single)
    add("factor", 5000, peers, 1, FACTOR_MODELS)
    add("factor", 5000, peers, 2, single)
    add("factor", 5000, optional, names=["turnover"])
    for assets in (GROWTH_ASSETS, 10 * GROWTH_ASSETS):
        add("factor", assets, [], names=FACTOR_MODELS)
    add("dense", GROWTH_PERIODS_ASSETS, [], names=["periods"], periods=10 * PERIODS)
    return runs


def _paper(preset: str, industries: str | None, others: Sequence[str]) -> Plan:
    runs: Plan = {}

    def add(
        market: str,
        assets: int,
        contenders: Iterable[str],
        costs: Iterable[float] = COSTS,
        seeds: int = 1,
        constrained: Iterable[bool] = BOTH,
    ) -> None:
        names = list(contenders)
        for form in ("socp", "sdp"):
            names += [f"{solver}:{form}" for solver in others if f"SCS:{form}" in names]
        for cost, limits, seed in product(costs, constrained, range(seeds)):
            # The model comes first, because the others are judged by its bound.
            entered = runs.setdefault(Instance.of(market, assets, cost, limits, seed), [MODEL])
            entered += [name for name in names if name not in entered]

    medium, optional = industries or "dense", _installed("socp")
    if preset == "quick":
        add("dense", 10, [*SOCP, *SDP, "CLARABEL:sdp", *optional], [0.001])
        add("example", 30, [*SOCP, *SDP, "CLARABEL:sdp"], [0.001], constrained=[True])
        add(medium, 48, SOCP, [0.0, 0.01, 10.0])
        add(medium, 48, SDP, [0.01], constrained=[False])
        add("dense", 200, [*SOCP, "DRADMM:sdp", *optional], [0.001])
        add("dense", 1000, SOCP[:1], [0.001])
        add("dense", 2000, [CHOLESKY], [0.001])
        add("factor", 10_000, SOCP[:1], [0.001], constrained=[True])
        add("rolling", 500, [WARM], [0.001])
        return runs

    add("dense", 10, [*SOCP, *SDP, "CLARABEL:sdp", *optional])
    add("example", 30, SOCP[:1], seeds=3)
    add("example", 30, SOCP)
    add("example", 30, [*SDP, "CLARABEL:sdp"], [0.001, 0.01])
    add(medium, 48, SOCP[:1], seeds=6)
    add(medium, 48, [*SOCP, *optional])
    add(medium, 48, SDP[:2])
    add(medium, 48, SDP, [0.0, 0.001, 0.1])
    add(medium, 48, ["CLARABEL:sdp"], [0.01], constrained=[True])
    add("dense", 100, SOCP)
    add("dense", 100, SDP[:2], [0.001, 0.01])
    add("dense", 100, SDP, [0.01])
    add("dense", 200, SOCP[:1], seeds=3)
    add("dense", 200, [*SOCP, *optional])
    add("dense", 500, SOCP[:1])
    add("dense", 500, [*SOCP, *optional], [0.001, 0.01])
    for assets in (200, 500):
        add("dense", assets, ["DRADMM:sdp"], [0.0, 0.001, 0.1])
    add("dense", 1000, SOCP[:1])
    add("dense", 1000, SOCP[1:], [0.01], constrained=[True])
    add("dense", 2000, [CHOLESKY])
    add("factor", 1000, SOCP)
    add("factor", 1000, optional, [0.001, 0.01])
    add("factor", 10_000, [])
    add("factor", 10_000, SOCP[:1], constrained=[True])
    add("factor", 10_000, SOCP[:1], [0.001, 0.01])
    add("factor", 10_000, SOCP[1:], [0.001], constrained=[True])
    add("factor", 100_000, [], constrained=[True])
    add("rolling", 500, [WARM], seeds=2)
    return runs
