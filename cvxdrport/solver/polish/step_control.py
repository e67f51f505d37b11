"""How much the active-set polish damps a step, when it shortens one, and when it gives up."""

import math

# The damping is a factor times the error, and at most MOST_DAMPING. The factor is halved after a
# full step that lowered the error, and doubled after any other. A larger first factor saves steps
# on models that are nearly linear, and costs some on all others.
FIRST_FACTOR, MOST_DAMPING = 0.07, 0.2
# Below this error, a step after which the active set stayed the same is damped by the error's
# square, so that the last steps converge quickly.
SMALL_ERROR = 0.03
# A step is shortened by the factor BACKTRACK while it multiplies the error by more than a growth
# limit, and to more than HARMLESS. That costs a prox; a wrong active set costs factorisations.
FIRST_GROWTH_LIMIT, HARMLESS = 3.0, 1e-4
BACKTRACK, MOST_BACKTRACKS = 0.25, 8
# Where hundreds of weights must move together, short steps stall. So each short step doubles the
# growth limit, up to the number of variables over this. A higher limit lets the steps cycle.
VARIABLES_PER_GROWTH = 300.0
# The polish gives up after so many steps in a row that do not cut the least error to this share.
PATIENCE, PROGRESS = 12, 0.9


class StepControl:
    """The state of those rules. `error` is that of the current point."""

    def __init__(self, n: int, error: float) -> None:
        self.n, self.error, self.least_error = n, error, math.inf
        self.factor, self.growth_limit, self.stalls = FIRST_FACTOR, FIRST_GROWTH_LIMIT, 0

    def damping(self, changes: int) -> float:
        """λ for the next step, after so many `changes` to the active set."""
        damping: float = self.factor * self.error
        if not changes:
            damping *= min(1.0, self.error / SMALL_ERROR)
        return min(damping, MOST_DAMPING)

    def damps_variables(self, active: int) -> bool:
        """Whether λ also applies to the free variables, which rules out reusing a factorisation."""
        return self.factor > FIRST_FACTOR or 2 * active > self.n

    def accepts(self, error: float) -> bool:
        """Whether a step to a point with this error is short enough."""
        return error <= max(self.growth_limit * self.error, HARMLESS)

    def record(self, error: float, length: float) -> None:
        """Take note of a step of this length to a point with this error."""
        if length < 1:
            highest = max(FIRST_GROWTH_LIMIT, self.n / VARIABLES_PER_GROWTH)
            self.growth_limit = min(2 * self.growth_limit, highest)
        self.factor *= 0.5 if error < self.error and length == 1 else 2.0
        if error < PROGRESS * self.least_error:
            self.stalls, self.least_error = 0, error
        else:
            self.stalls += 1
        self.error = error

    def stalled(self, solved: bool) -> bool:
        """Whether to give up. If the problem is `solved`, only further digits are at stake."""
        return self.stalls >= (2 if solved else PATIENCE)
