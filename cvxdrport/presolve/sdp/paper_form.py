"""BlockData a conic program as SDP (3.6), for Algorithm 1."""

from typing import NoReturn

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.presolve.program import Program
from cvxdrport.presolve.reduced import presolve
from cvxdrport.presolve.reduction import undone
from cvxdrport.presolve.sdp.elimination import Blocks, Elimination
from cvxdrport.solver.engine_problem import Point
from cvxdrport.solver.paper.algorithm import Iterate
from cvxdrport.utility.covariance import Root, dense_root
from cvxdrport.utility.parabolas import Envelope


def refuse(misfit: str) -> NoReturn:
    """Say what keeps the problem out of Algorithm 1's class."""
    raise ValueError(
        "method='paper' solves SDP (2.3) with ℓ1 costs, bounds and linear constraints on the "
        f"weights, but here {misfit}. Use the default method."
    )


class PaperForm:
    """The arguments of `solver.paper.algorithm.solve`, and the way back to the program."""

    def __init__(self, program: Program, found: list[Blocks]) -> None:
        if len(found) > 1:
            refuse(f"there are {len(found)} utility terms")
        self.blocks = blocks = found[0]
        group, reading, m = blocks.group, blocks.reading, blocks.mean.size
        exposure = reading.exposure
        self.weight = program.q[group.columns[reading.value]] / group.coefficients[reading.value]
        for misfit, present in (
            ("the objective is quadratic", program.P.row.size > 0),
            ("there is a second-order cone", program.soc.size > 0),
            ("there are further PSD constraints", len(program.psd) > len(group.cones)),
            ("the utility is in a constraint", group.readers.row.size > 0),
            ("the utility is minimised", self.weight <= 0),
            ("an intercept β_k holds a variable", reading.intercepts.row.size > len(group.cones)),
            (
                "an expression stands in the place of y",
                reading.exposure_offset.any()
                or not np.array_equal(exposure.row, np.arange(m))
                or np.unique(exposure.column).size != m,
            ),
        ):
            if present:
                refuse(misfit)

        self.rest = Elimination(program, found, replace=False)
        weights = np.cumsum(self.rest.kept_columns)[exposure.column] - 1
        self.reduced = presolve(self.rest.program, keep=weights)
        self.problem = problem = self.reduced.problem
        separable = problem.separable
        for misfit, present in (
            (f"there are {problem.n - m} variables beside the weights", problem.n > m),
            ("a sum of absolute values is limited, as turnover is", separable.totals.size > 0),
            ("a cost has several kinks", len(separable.kinks) > 1),
            ("a cost is on several weights together", separable.slopes[..., m:].any()),
        ):
            if present:
                refuse(misfit)
        # The problem's variables are the weights in the program's order and scale.
        self.mixing = np.zeros((m + 1, m + 1))
        self.mixing[np.arange(m), np.argsort(np.argsort(weights))] = exposure.value
        self.mixing[m, m] = 1.0
        basis = self.mixing[:m, :m]
        self.mean: Floats = blocks.mean @ basis
        covariance = basis.T @ blocks.root.to_dense() @ basis
        self.root: Root = dense_root(covariance, scale=float(self.mean @ self.mean))
        self.envelope = Envelope(
            self.weight * reading.slopes, self.weight * reading.intercept_offset
        )

    def postsolve(self, point: Point, iterate: Iterate) -> tuple[Floats | None, Floats]:
        """The program's variables and multipliers, from Algorithm 1's own X and Γ."""
        x, y = undone([self.rest], *self.reduced.postsolve(point))
        inverse = np.linalg.inv(self.mixing)
        X = self.mixing @ iterate.X @ self.mixing.T / self.weight
        self.blocks.write(X, -self.weight * inverse.T @ iterate.Gamma @ inverse, x, y)
        return x, y

    def postsolve_certificate(self, proof: Point) -> Floats:
        """The program's certificate of infeasibility."""
        y = self.reduced.postsolve(proof, objective_weight=0.0)[1]
        return undone([self.rest], None, y)[1]
