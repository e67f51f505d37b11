"""What the stopping test needs to know of the reduced problem, or of the original one."""

from typing import Protocol

from cvxdrport._inputs.checks import Floats

# δ. A smaller one tests vanishing rows more strictly, until rounding errors no longer pass.
DELTA = 1e-3


class KktForm(Protocol):
    """A problem with rows Mx, and an objective whose quadratic part is x'Px / 2."""

    def scales(self) -> Floats:
        """u, the variables' natural sizes up to a common factor."""

    def curvatures(self) -> Floats:
        """The diagonal of P."""

    def constants(self) -> Floats:
        """The largest constant of each row."""

    def row_terms(self, sizes: Floats) -> Floats:
        """|M| sizes."""

    def column_terms(self, y: Floats) -> Floats:
        """|M'| |y|. A cone's multipliers share their sizes."""

    def costs_at(self, sizes: Floats) -> Floats:
        """The terms of the objective, one by one, for variables of these sizes."""

    def violation(self, errors: Floats, sizes: Floats) -> float:
        """The largest error of a row, or of a cone of rows, over its size."""
