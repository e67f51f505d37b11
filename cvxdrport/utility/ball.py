"""The worst-case expected utility G(a, s, r) when the moments are uncertain too.

The return's mean and standard deviation range over a disc of radius r about (a, s), so

    G(a, s, r) = max over τ, t ≥ 0 of  ψ(τ, t) − (n + r)² / (2t),    n = √((a − τ)² + s²),

with ψ as in `parabolas`. The same tree leads to the maximum. On an edge, t is a root.
"""

import math
from itertools import combinations
from typing import NamedTuple

from cvxdrport.utility.parabolas import Edge, Envelope, Parabola
from cvxdrport.utility.roots import falling_root


class Moved(NamedTuple):
    """The worst moments in the disc. They are (a, s) stretched away from (tau, 0)."""

    a: float
    s: float
    tau: float


class Ball:
    """G for the utility of `envelope`."""

    def __init__(self, envelope: Envelope) -> None:
        self.envelope = envelope

    def parabola(
        self, a: float, s: float, r: float, step: float = 0, step_r: float = 0
    ) -> Parabola:
        """The best parabola at (a, s, r), or at the prox of −G from there with these steps."""
        edges = self.envelope.edges

        def excess(edge: Edge, t: float) -> float:
            """Positive below the best t on the edge's line."""
            lead, span = a - edge.cross - edge.mid * t, t + step
            n = math.hypot(lead, s)
            norms = n + r
            if step:
                norms = max(n, r * span / (t + step_r), norms * span / (span + step_r))
            slope = min(norms / n, span / step if step else math.inf) * lead if n else 0.0
            square = (edge.mid * span + slope) ** 2 + (norms - slope) * (norms + slope)
            return math.sqrt(max(square, 0.0)) / edge.half - span

        edge: Edge = edges[0]
        while (rise := excess(edge, edge.floor)) <= 0 and edge.children:
            for index in edge.children:
                if excess(edges[index], edge.floor) < 0:
                    edge = edges[index]
                    break
            else:
                return self.envelope.triangle(edge)
        t = edge.floor
        if rise > 0:
            t = falling_root(lambda at: excess(edge, at), t, rise, t + rise)
        return Parabola(edge.cross + edge.mid * t, t, edge, False)

    def worst(self, a: float, s: float, r: float) -> Moved:
        """The moments in the disc at which g is least."""
        envelope = self.envelope
        if not r:
            return Moved(a, s, a)
        if envelope.linear:
            return Moved(a - math.copysign(r, envelope.slopes[0]), s, math.inf)
        parabola = self.parabola(a, s, r)
        tau, t = parabola.tau, parabola.t
        if (n := math.hypot(a - tau, s)) > 1e-7 * r:
            return Moved(a + (a - tau) * r / n, s + s * r / n, tau)
        # Without risk of its own the return is at the vertex. Two of the pieces that touch there
        # give the direction: mixed, their slopes have a mean square of (r / t)².
        slopes = [envelope.slopes[k] for k in envelope.pieces(parabola)]
        found = []
        for low, high in combinations(slopes, 2):
            shift = -(low * high * t * t + r * r) / ((low + high) * t) if low + high else 0.0
            shift = min(max(shift, -r), r)
            moved = Moved(a + shift, s + math.sqrt(r * r - shift * shift), tau)
            found.append((envelope.value(moved.a, moved.s), moved))
        return min(found)[1]

    def value(self, a: float, s: float, r: float) -> float:
        """G(a, s, r)."""
        moved = self.worst(a, s, r)
        return self.envelope.value(moved.a, moved.s)

    def gradient(self, a: float, s: float, r: float) -> tuple[float, float, float]:
        """G's derivatives in a, s and r."""
        in_mean, in_std = self.envelope.gradient(*self.worst(a, s, r)[:2])
        return in_mean, in_std, -math.hypot(in_mean, in_std)

    def consumed(self, a: float, s: float, r: float) -> float:
        """The v that maximises v + G(a − v, s, r), where the slopes lie on both sides of 1."""
        crosses = [edge.cross for edge in self.envelope.edges]
        width = max(crosses) - min(crosses) + s + r or 1.0
        low = min(crosses) - width
        while (rise := self.gradient(low, s, r)[0] - 1) <= 0:
            width *= 2
            low -= width
        return a - low - falling_root(lambda x: self.gradient(low + x, s, r)[0] - 1, 0, rise, width)

    def oce_risk(self, a: float, s: float, r: float) -> tuple[float, float, float]:
        """−max over v of (v + G(a − v, s, r)), and its derivatives in s and r. Needs `has_oce`."""
        envelope = self.envelope
        if not r or envelope.oce_is_linear():
            risk, in_std = envelope.oce_risk(a, s)
            return risk + r, in_std, math.hypot(1, in_std)
        v = self.consumed(a, s, r)
        _, in_std, in_radius = self.gradient(a - v, s, r)
        return -v - self.value(a - v, s, r), -in_std, -in_radius
