"""The choice of the cost weight, by what each candidate would have earned so far."""

import math
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from cvxdrport._checks import Floats
from cvxdrport.backtesting.simulator import Decision, Policy, Rules, Walk
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.market import Market
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.turnover import Turnover
from cvxdrport.utility.utility import Utility

# Until the candidates have earned so many returns, the highest cost is followed.
FEWEST_RETURNS = 12


def score(returns: Floats, utility: Utility, objective: str) -> float:
    """The model's objective, without a radius, at the mean and deviation of held-out returns."""
    moments = returns.mean(), returns.std(ddof=1)
    if objective == "oce_risk":
        return -utility.oce_risk(*moments)
    return utility.worst_case_value(*moments)


class Validated:
    """The policy that runs each candidate on paper, and trades to the one that has done best.

    The real portfolio never solves from its own holdings. A low cost could lever them up, and a
    high one then freeze them there.
    """

    def __init__(
        self, returns: pd.DataFrame, candidates: Mapping[float, Policy], model: Inputs, rules: Rules
    ) -> None:
        self.model, self.rules = model, rules
        self.walks = {
            cost: Walk(returns, replace(rules, raise_failures=False)) for cost in candidates
        }
        self.steps = {cost: self.walks[cost].steps(policy) for cost, policy in candidates.items()}
        self.cautioned = False

    def __call__(self, past: Past, held: Floats) -> Decision:
        row = past.rows.stop
        stop = row - self.rules.starts[0]
        recent = slice(max(stop - max(self.rules.window, FEWEST_RETURNS), 0), stop)
        scores, reason = {}, "its wealth fell to zero"
        for cost, walk in self.walks.items():
            # Each stops at this row's trade, so none has seen more than the real portfolio.
            if row not in self.steps[cost]:
                continue
            if failure := walk.ledger.rebalances[-1].failure:
                reason = failure
            elif stop < FEWEST_RETURNS:
                scores[cost] = 0.0
            else:
                scores[cost] = score(
                    walk.ledger.net[recent], self.model.utility, self.model.objective
                )
        if not scores:
            raise RuntimeError(f"Every candidate cost failed in validation, as with: {reason}")
        best = max(scores.values())
        chosen = max(cost for cost in scores if math.isclose(scores[cost], best, rel_tol=1e-7))
        decision = self.walks[chosen].decision
        if self.cautioned:
            decision = decision._replace(cautions=())
        self.cautioned |= bool(decision.cautions)
        return self._within_turnover(decision, replace(self.model, previous=held))

    def _within_turnover(self, decision: Decision, market: Market) -> Decision:
        """A change of candidate may ask for more trades than the limit allows."""
        limit = self.model.term(Turnover)
        if limit is None or (limit := limit.standing(market)) is None:
            return decision
        weights, note = limit.part_way(decision.weights, market)
        return (
            Decision(weights, decision.cost_weight, note, decision.cautions) if note else decision
        )
