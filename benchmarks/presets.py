"""Which contenders meet which instances."""

from collections.abc import Iterable, Sequence
from itertools import product

from benchmarks.contenders import CHOLESKY, MODEL, PAPER, WARM
from benchmarks.instances import Instance

# From free trading to a cost at which nothing trades.
COSTS = (0.0, 0.0001, 0.001, 0.01, 0.1, 10.0)
BOTH = (False, True)
SOCP = ("CLARABEL:socp", "SCS:socp")
SDP = ("DRADMM:sdp", PAPER, "SCS:sdp")

Plan = dict[Instance, list[str]]


def plan(preset: str, industries: str | None, others: Sequence[str] = ()) -> Plan:
    """The contenders for each instance. `others` join wherever a peer gets the same form."""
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

    medium = industries or "dense"
    if preset == "quick":
        add("dense", 10, [*SOCP, *SDP, "CLARABEL:sdp"], [0.001])
        add("example", 30, [*SOCP, *SDP, "CLARABEL:sdp"], [0.001], constrained=[True])
        add(medium, 48, SOCP, [0.0, 0.01, 10.0])
        add(medium, 48, SDP, [0.01], constrained=[False])
        add("dense", 200, [*SOCP, "DRADMM:sdp"], [0.001])
        add("dense", 1000, SOCP[:1], [0.001])
        add("dense", 2000, [CHOLESKY], [0.001])
        add("factor", 10_000, SOCP[:1], [0.001], constrained=[True])
        add("rolling", 500, [WARM], [0.001])
        return runs

    add("dense", 10, [*SOCP, *SDP, "CLARABEL:sdp"])
    add("example", 30, SOCP, seeds=3)
    add("example", 30, [*SDP, "CLARABEL:sdp"], [0.001, 0.01])
    add(medium, 48, SOCP, seeds=6)
    add(medium, 48, SDP)
    add(medium, 48, ["CLARABEL:sdp"], [0.01])
    add("dense", 100, SOCP)
    add("dense", 100, SDP, [0.001, 0.01])
    add("dense", 200, SOCP, seeds=3)
    add("dense", 500, SOCP)
    for assets in (200, 500):
        add("dense", assets, ["DRADMM:sdp"], [0.0, 0.001, 0.1])
    add("dense", 1000, SOCP[:1])
    add("dense", 1000, SOCP[1:], [0.01])
    add("dense", 2000, [CHOLESKY])
    add("factor", 1000, SOCP)
    add("factor", 10_000, SOCP[:1])
    add("factor", 10_000, SOCP[1:], [0.001])
    add("factor", 100_000, [], constrained=[True])
    add("rolling", 500, [WARM], seeds=2)
    return runs
