"""The choice of the cost weight, by what each candidate would have earned so far."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cvxdrport._inputs.checks import Floats
from cvxdrport.backtesting.simulator import Decision, Policy, Rules, Walk
from cvxdrport.model.analysis.explanations import violations
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.moments.past import Past
from cvxdrport.model.terms.turnover import Turnover
from cvxdrport.model.windows.mandate import Mandate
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

    The real portfolio solves from its own holdings only where following would exceed a limit. A low
    cost could lever them up, and a high one then freeze them there.
    """

    def __init__(
        self,
        returns: pd.DataFrame,
        candidates: Mapping[float, Policy],
        mandate: Mandate,
        rules: Rules,
    ) -> None:
        self.mandate, self.rules, self.candidates = mandate, rules, candidates
        self.walks = {
            cost: Walk(returns, replace(rules, raise_failures=False)) for cost in candidates
        }
        self.steps = {cost: self.walks[cost].steps(policy) for cost, policy in candidates.items()}
        self.cautioned = False
        # A relative model is scored by its returns over those of the benchmark, held at no cost.
        self.benchmark = Walk(returns, replace(rules, costs=(), varying_cost=None))
        self.benchmark_steps = self.benchmark.steps(lambda *_: Decision(self.centre))

    def __call__(self, past: Past, held: Floats) -> Decision:
        row = past.rows.stop
        stop, model = max(row - self.rules.starts[0], 0), self.mandate.window(past, held)
        recent = slice(max(stop - max(self.rules.window, FEWEST_RETURNS), 0), stop)
        reference: Any = 0.0
        if model.centre is not None:
            self.centre = model.centre
            reference = self.benchmark.ledger.net[recent] if row in self.benchmark_steps else 0.0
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
                earned = walk.ledger.net[recent] - reference
                scores[cost] = score(earned, model.utility, model.objective)
        if not scores:
            raise RuntimeError(
                f"Every candidate cost failed in validation. One of them gave this reason: {reason}"
            )
        best = max(scores.values())
        chosen = max(cost for cost in scores if math.isclose(scores[cost], best, rel_tol=1e-7))
        decision = self.walks[chosen].decision
        if self.cautioned:
            decision = decision._replace(cautions=())
        self.cautioned |= bool(decision.cautions)
        return self._within_limits(decision, chosen, model, past)

    def _within_limits(
        self, decision: Decision, cost: float, model: Inputs, past: Past
    ) -> Decision:
        """A change of candidate may ask for more trades than the limit on turnover allows."""
        if (limit := model.term(Turnover)) is None:
            return decision
        weights, note = limit.part_way(decision.weights, model)
        if not note and not decision.violations:
            return decision
        if violations(model, weights):
            # Only the model's ranks may say which limits give way from these holdings.
            own = self.candidates[cost](past, model.previous)
            return own._replace(cautions=decision.cautions + own.cautions)
        return Decision(weights, decision.cost_weight, note, decision.cautions, is_order=True)
