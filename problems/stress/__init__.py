"""Many awkward models, and a referee for DRADMM's answers: `python -m benchmarks stress`.

``print(run(seed, verbose=True))`` rebuilds, solves and judges one of them, and
``draw(seed).posed().problem`` is its CVXPY problem.
"""

from problems.stress.cases import Outcome, draw, run

__all__ = ["Outcome", "draw", "run"]
