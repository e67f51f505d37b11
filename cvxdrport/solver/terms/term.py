"""What the engine asks of a term."""

from typing import NamedTuple, Protocol

from cvxdrport._inputs.checks import Floats

# (z, y, hessian, vectors, regularisation): a point z, a subgradient y there, and a generalised
# Hessian, which is diag(hessian) + vectors' diag(1 / regularisation) vectors. An infinite entry of
# `hessian` marks an active bound or kink. A regularisation of 0 marks an active constraint, whose
# gradient is that vector.
Tangent = tuple[Floats, Floats, Floats, Floats | None, list[float] | None]


class Recession(NamedTuple):
    """How a term behaves far along a direction.

    `violation` is, row by row, how far the direction is from one on which the term stays finite.
    `slope` is the term's final slope, and `terms` the size of what that was summed from.
    """

    violation: Floats
    slope: float = 0.0
    terms: float = 0.0


class ProxTerm(Protocol):
    """A closed convex function f of `size` rows."""

    size: int

    def prox(self, v: Floats, rho: Floats) -> Floats:
        """The z that minimises f(z) + Σ rho (z − v)² / 2."""

    def project(self, z: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
        """The prox of z + y / rho, with its subgradient."""

    def value(self, z: Floats) -> float:
        """f(z), for z in the domain."""

    def recession(self, d: Floats, rho: Floats) -> Recession:
        """f far along d."""
