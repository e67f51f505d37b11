"""Signs that a valid model is not what its user meant. Each message names the fix."""

import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas

from cvxdrport._inputs.checks import Floats
from cvxdrport.model.analysis.explanations import violations
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.result import Result
from cvxdrport.model.terms.market import NEGLIGIBLE, Caution
from cvxdrport.utility.units import mixed_units, per_decimal

if TYPE_CHECKING:
    from cvxdrport.model.moments.estimation import Estimation
    from cvxdrport.model.moments.past import Past

# With fewer periods an asset, the best portfolio's volatility is about half again what the sample
# covariance promises, or more.
PERIODS_PER_ASSET = 3
# A cost holds leverage down if a short sale of the whole wealth costs this share of a volatility.
DEAR = 0.5
# Leverage has exploded at this many times the wealth.
EXPLODED = 5.0
# The risk aversion is to blame if its product with the assets' volatility is below this. For
# Table 1 that product is about 5 or more, on monthly or daily returns.
BOLD = 2.0
# A user's variances are in another unit if they are this many times above or below those of the
# whole window and of each of its recent parts, down to this many periods. To annualise monthly
# figures multiplies them by 12, while an estimator that follows a crisis agrees with a recent part.
FAR, FEWEST_PERIODS = 4.0, 8
# A position can gain only if ‖mean / radius‖ exceeds 1. Costs and bounds can keep a portfolio empty
# until that norm is about this, which is also a good value to aim for.
USEFUL_SIGNAL = 4.0
# No risky asset's mean is this many times its volatility. In percent, even a daily one is more.
OUT_OF_SCALE = 2.0
# Bills have not earned this much in a period, even in a year.
TOP_BILL_RATE = 0.2
MOST_NAMED = 5
FIX = "Set radius='auto' (--radius auto), lower=0 or max_leverage"


def warn(found: Iterable[Caution], stacklevel: int = 3) -> None:
    """Warn, by default at the line that called the caller."""
    for caution in found:
        warnings.warn(caution.text, stacklevel=stacklevel)


def of_arguments(inputs: Inputs) -> Iterator[Caution]:
    """Arguments that seem to be in the wrong unit."""
    if message := mixed_units(inputs.utility, inputs.root):
        yield Caution("utility", message)
    yield from _of_means(inputs)
    yield from inputs.doubts(inputs.previous, "previous_weights")
    for term in (*inputs.costs, *inputs.limits):
        yield from term.cautions(inputs)


def _of_means(inputs: Inputs) -> Iterator[Caution]:
    """Bills earn more than their volatility too, but all about the same, and never very much."""
    mean, variances = inputs.mean, inputs.root.variances()
    if mean.dot(mean) <= OUT_OF_SCALE**2 * blas.dasum(variances):
        return
    size, risk = np.abs(mean).mean(), np.sqrt(variances).mean()
    beyond_bills = size > min(TOP_BILL_RATE * per_decimal(inputs.utility), 1) and risk < 1
    if size > OUT_OF_SCALE * risk > 0 and (mean.std() > risk / OUT_OF_SCALE or beyond_bills):
        yield _large_means(size, risk, "covariance")


def _large_means(size: float, risk: float, beside: str) -> Caution:
    text = (
        f"The forecasts in mean have a typical size of {size:.3g}, above the assets' volatility of "
        f"{risk:.3g}. Give them per period and in the unit of the {beside}, not per year or in "
        "percent."
    )
    return Caution("mean", text)


def of_estimates(inputs: Inputs, estimation: "Estimation", past: "Past") -> Iterator[Caution]:
    """Estimates in the wrong unit, and a sample that is too short to be taken as exact."""
    if estimation.name is None:
        yield from _of_covariance(inputs, past)
    if estimation.mean is not None:
        size, risk = np.abs(inputs.mean).mean(), inputs.volatilities().mean()
        if size > risk > 0 and not any(_of_means(inputs)):
            yield _large_means(size, risk, "returns")
    sample, assets = estimation.sample_size(len(past)), inputs.mean.size
    if sample is None or sample >= PERIODS_PER_ASSET * assets or _is_held(inputs):
        return
    if inputs.cost(inputs.previous - 1) < DEAR * inputs.volatilities().sum():
        yield Caution(
            "short sample",
            f"The sample covariance of {assets} assets is estimated from only {sample:.0f} "
            f"periods, fewer than {PERIODS_PER_ASSET} for each asset, and nothing holds leverage "
            "down. Expect large long and short positions, and far more volatility than the model "
            f"predicts. {FIX}, or shrink the covariance with covariance='ledoit_wolf'.",
        )


def _of_covariance(inputs: Inputs, past: "Past") -> Iterator[Caution]:
    variances, periods = inputs.root.variances(), len(past)
    ratios: list[float] = []
    while not ratios or periods >= FEWEST_PERIODS:
        own = past.values[-periods:].var(axis=0, ddof=1)
        if not (risky := own > 0).any():
            return
        ratios.append(float(np.median(variances[risky] / own[risky])))
        periods //= 2
    if min(ratios) > FAR or max(ratios) < 1 / FAR:
        yield Caution(
            "covariance",
            f"The variances from covariance are typically {ratios[0]:.3g} times those of the "
            "returns. Give the covariance per period and in the unit of the returns, not per year "
            "or in percent.",
        )


def of_result(inputs: Inputs, result: Result) -> Iterator[Caution]:
    """A radius that leaves nothing to gain, or the lack of one that lets leverage explode."""
    yield from _of_radius(inputs, result._weights)
    if inputs.radius is not None or result.leverage <= EXPLODED * inputs.wealth or _is_held(inputs):
        return
    risk = inputs.wealth * inputs.volatilities().mean() / per_decimal(inputs.utility)
    if result.risk_aversion * risk < BOLD:
        yield Caution(
            "leverage",
            f"The portfolio's leverage is {result.leverage:.3g}, because the model takes the "
            f"estimated mean as exact, and at a risk aversion of {result.risk_aversion:.3g} it "
            f"bets heavily on that estimate's errors. {FIX}, or raise risk_aversion.",
        )


def of_violations(result: Result, table: str = "result.violations") -> Iterator[Caution]:
    """The limits that gave way."""
    if found := gave_way(result):
        text = f"The limits cannot all hold, so some gave way: {amounts(found)}. See {table}."
        yield Caution("violations", text)


def amounts(found: list[tuple[str, float]]) -> str:
    """The first few violations, in words."""
    text = ", ".join(f"{name} by {amount:.4g}" for name, amount in found[:MOST_NAMED])
    return text + f" and {len(found) - MOST_NAMED} more" * (len(found) > MOST_NAMED)


def gave_way(result: Result) -> list[tuple[str, float]]:
    """The same as names and amounts."""
    return [] if result._stated is None else violations(result._stated, result._weights)


def _of_radius(inputs: Inputs, weights: Floats) -> Iterator[Caution]:
    """This concerns a model that may hold nothing, or nothing but its benchmark."""
    if inputs.radius is None or (inputs.budget and not inputs.relative):
        return
    signal = max(
        _signal(mean, inputs.radius, inputs.budget) for mean in (inputs.mean, *inputs.ahead)
    )
    is_idle = np.abs(inputs.exposed(weights)).max() <= NEGLIGIBLE * inputs.wealth
    if 0 < signal <= (USEFUL_SIGNAL / 2 if is_idle else 1.0):
        share, typical = signal / USEFUL_SIGNAL, np.median(inputs.radius[inputs.radius > 0])
        yield Caution(
            "radius",
            "The radius outweighs the expected returns, so no "
            f"{'active ' * inputs.relative}position is worth holding. A position pays only if the "
            f"norm ‖mean / radius‖ is well above 1, and here it is {signal:.2g}. Try {share:.2g} "
            f"times this radius, which is about radius={share * typical:.2g}.",
        )


def _signal(mean: Floats, radius: Floats, budget: float | None) -> float:
    """‖mean / radius‖. Under a budget, what all assets have in common cannot be earned."""
    if not (np.ptp(mean) if budget is not None else mean.any()):
        return 0.0
    squares = np.maximum(radius, NEGLIGIBLE * radius.max()) ** -2
    common = 0.0 if budget is None else squares @ mean / squares.sum()
    return float(np.sqrt(squares @ (mean - common) ** 2))


def _is_held(inputs: Inputs) -> bool:
    return inputs.radius is not None or any(t.holds_leverage(inputs) for t in inputs.limits)
