"""Convex functions h(a, s, r) of a mean a and up to two norms, for `Moments`.

Each rises in s and r. All work on Python's floats, which are faster than small arrays.
"""

import math

from cvxdrport.utility.ball import Ball
from cvxdrport.utility.parabolas import Envelope, Parabola


class ProfileProx:
    """The prox from (a, w, u), which is (`a`, shrink · w, shrink_r · u).

    h's subgradient there is (slope, dual_factor · w, dual_factor_r · u). Its Hessian is diagonal,
    with dual_factor / shrink on a and w and dual_factor_r / shrink_r on u, plus `rank_ones`. Each
    of those is (k, c, d, e), and stands for the outer product of (c, d · w, e · u) over k.
    If `frees_a`, the diagonal is 0 on a, although w is held at 0.
    """

    def __init__(self, a: float, slope: float, shrink: float, dual_factor: float) -> None:
        self.a, self.slope, self.shrink, self.dual_factor = a, slope, shrink, dual_factor
        self.shrink_r, self.dual_factor_r, self.frees_a = 1.0, 0.0, False
        self.rank_ones: tuple[tuple[float, float, float, float], ...] = ()

    def with_rank_ones(self, rank_ones: tuple) -> "ProfileProx":
        self.rank_ones = rank_ones
        return self

    def with_radius(self, shrink_r: float, dual_factor_r: float) -> "ProfileProx":
        self.shrink_r, self.dual_factor_r = shrink_r, dual_factor_r
        return self


class Profile:
    """`degree` is h's growth far out, and `gain` a typical size of its slopes if that is 1."""

    def __init__(self, degree: int = 1, gain: float = 1.0) -> None:
        self.degree, self.gain = degree, gain

    def value(self, a: float, s: float, r: float) -> float:
        """h(a, s, r)."""
        raise NotImplementedError

    def prox(self, a: float, s: float, r: float, step: float, step_r: float) -> ProfileProx:
        """The prox of h, with `step` for a and s, and `step_r` for r. Steps may be 0."""
        raise NotImplementedError

    def recession(self) -> "Profile":
        """The limit of h(c ·) / c^degree as c grows."""
        return self


class Norm(Profile):
    """s."""

    def value(self, a: float, s: float, r: float) -> float:
        return s

    def prox(self, a: float, s: float, r: float, step: float, step_r: float) -> ProfileProx:
        if s <= step:
            return ProfileProx(a, 0.0, 0.0, 1 / step if step else 0.0)
        return ProfileProx(a, 0.0, 1 - step / s, 1 / s).with_rank_ones(
            ((step - s, 0.0, 1 / s, 0.0),)
        )


class TwoNorms(Norm):
    """s + r."""

    def value(self, a: float, s: float, r: float) -> float:
        return s + r

    def prox(self, a: float, s: float, r: float, step: float, step_r: float) -> ProfileProx:
        found = Norm.prox(self, a, s, r, step, step_r)
        if r <= step_r:
            return found.with_radius(0.0, 1 / step_r if step_r else 0.0)
        rank_ones = (*found.rank_ones, (step_r - r, 0.0, 0.0, 1 / r))
        return found.with_rank_ones(rank_ones).with_radius(1 - step_r / r, 1 / r)


class HalfSquare(Profile):
    """s² / 2."""

    def __init__(self) -> None:
        Profile.__init__(self, 2)

    def value(self, a: float, s: float, r: float) -> float:
        return s * s / 2

    def prox(self, a: float, s: float, r: float, step: float, step_r: float) -> ProfileProx:
        shrink = 1 / (1 + step)
        return ProfileProx(a, 0.0, shrink, shrink)


class NegatedUtility(Profile):
    """−g(a, s), for a utility that is not linear."""

    def __init__(self, envelope: Envelope) -> None:
        Profile.__init__(self, 1, envelope.typical_slope)
        self.envelope = envelope

    def value(self, a: float, s: float, r: float) -> float:
        return -self.envelope.value(a, s)

    def prox(self, a: float, s: float, r: float, step: float, step_r: float) -> ProfileProx:
        parabola = self.envelope.parabola(a, s, step)
        tau, t, edge = parabola.tau, parabola.t, parabola.edge
        if not t + step:
            return ProfileProx(a, -edge.mid, 0.0, 0.0)
        dual_factor = 1 / (t + step)
        slope, shrink = (a - tau) * dual_factor, t * dual_factor
        if parabola.triangle or not t:
            return ProfileProx(tau + t * slope, slope, shrink, dual_factor)
        # On an edge g is a cone, which is flat along its own ray.
        lead = a - edge.cross + edge.mid * step
        length, slopes = math.hypot(lead, s), self.envelope.slopes
        turn = edge.half * s * s / (length * (length + abs(lead)))
        slope = -slopes[edge.low] - turn if lead > 0 else turn - slopes[edge.high]
        rank_one = -t, lead / length, 1 / length, 0.0
        return ProfileProx(edge.cross + lead * shrink, slope, shrink, dual_factor).with_rank_ones(
            (rank_one,)
        )

    def recession(self) -> "NegatedUtility":
        slopes = self.envelope.slopes
        return type(self)(Envelope([min(slopes), max(slopes)], [0.0, 0.0]))


class NegatedRobustUtility(NegatedUtility):
    """−G(a, s, r), for a utility that is not linear."""

    def __init__(self, envelope: Envelope) -> None:
        NegatedUtility.__init__(self, envelope)
        self.ball = Ball(envelope)

    def value(self, a: float, s: float, r: float) -> float:
        return -self.ball.value(a, s, r)

    def prox(self, a: float, s: float, r: float, step: float, step_r: float) -> ProfileProx:
        parabola: Parabola = self.ball.parabola(a, s, r, step, step_r)
        tau, t, edge = parabola.tau, parabola.t, parabola.edge
        lead = a - tau
        n, total = math.hypot(lead, s), t + step + step_r
        new_n, new_r = n * (t + step_r) - step * r, r * (t + step) - step_r * n
        if new_r <= 0:
            plain = NegatedUtility.prox(self, a, s, r, step, step_r)
            return plain.with_radius(0.0, 1 / step_r if step_r else 0.0)
        if new_n <= 0:
            return _without_variance(parabola, lead, r, step, step_r)
        total_slope, new_n, new_r, cosine = (n + r) / total, new_n / total, new_r / total, lead / n
        # Each norm is flat along its own ray, and their sum is squared over 2t.
        rank_ones = [
            (-new_n / total_slope, cosine, 1 / n, 0.0),
            (-new_r / total_slope, 0.0, 0.0, 1 / r),
        ]
        rank_ones.append((t, cosine, 1 / n, 1 / r))
        if not parabola.triangle:
            # On an edge, t gives way.
            rate, turn = (total_slope + edge.mid * cosine) / t, edge.mid * total_slope / new_n
            in_t = rate * rate * t + turn * edge.mid * (1 - cosine**2)
            rank_ones.append(
                (
                    -in_t,
                    rate * cosine + turn * (1 - cosine**2),
                    (rate - turn * cosine) / n,
                    rate / r,
                )
            )
        found = ProfileProx(tau + cosine * new_n, total_slope * cosine, new_n / n, total_slope / n)
        return found.with_rank_ones(tuple(rank_ones)).with_radius(new_r / r, total_slope / r)


def _without_variance(
    parabola: Parabola, lead: float, r: float, step: float, step_r: float
) -> ProfileProx:
    """The prox where w is 0 and a is the parabola's vertex. There h is ‖u‖² / (2t) − ψ(a, t)."""
    t, mid, dual_factor = parabola.t, parabola.edge.mid, 1 / step if step else 0.0
    found = ProfileProx(parabola.tau, lead * dual_factor, 0.0, dual_factor)
    found.with_radius(t / (t + step_r), 1 / (t + step_r))
    if parabola.triangle:
        return found
    # On an edge t moves, so the curvature is ‖Δu − u Δt / t‖² / t, with Δa = mid · Δt.
    along_u = -t, 0.0, 0.0, 1 / r
    if not mid:
        return found.with_rank_ones((along_u,))
    found.frees_a = True
    return found.with_rank_ones((along_u, (t, -r / ((t + step_r) * mid), 0.0, 1 / r)))
