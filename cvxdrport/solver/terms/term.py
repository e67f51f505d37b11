"""What the engine asks of a term."""

from typing import Any, NamedTuple, Protocol

from cvxdrport._checks import Floats

# (z, y, stiffness, vectors, compliance): a point on the graph of a term's subdifferential, along
# which Δy = (diag(stiffness) + vectors' diag(1 / compliance) vectors) Δz. An infinite stiffness
# holds an entry where it is, and a compliance of 0 makes vector · Δz = 0 an equation.
Tangent = tuple[Floats, Floats, Floats, Floats | None, list[float] | None]


class Curvature(NamedTuple):
    """The derivative of v ↦ ρ (v − prox(v)), as diag(diagonal) + vectors' diag(weights) vectors."""

    diagonal: Floats
    vectors: Any = None
    weights: Floats | None = None


class Recession(NamedTuple):
    """How a term behaves far along a direction.

    `defect` is, row by row, how far the direction is from one on which the term stays finite.
    `slope` is the term's final slope, and `gross` the size of what that was summed from.
    """

    defect: Floats
    slope: float = 0.0
    gross: float = 0.0


class Term(Protocol):
    """A closed convex function f of `size` rows."""

    size: int

    def prox(self, v: Floats, rho: Floats) -> Floats:
        """The z that minimises f(z) + Σ rho (z − v)² / 2."""

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The prox of z + y / rho, with its subgradient."""

    def curvature(self, v: Floats, rho: Floats) -> Curvature:
        """A generalised Hessian of f's Moreau envelope at v."""

    def value(self, z: Floats) -> float:
        """f(z), for z in the domain."""

    def recession(self, d: Floats, rho: Floats) -> Recession:
        """f far along d."""
