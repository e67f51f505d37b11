"""Convex functions h(a, s, r) of a mean a and up to two norms, for `Moments`.

Each rises in s and r. All work on Python's floats, which are faster than small arrays.
"""

import math

from cvxdrport.utility.ball import Ball
from cvxdrport.utility.parabolas import Envelope, Parabola


class Response:
    """The prox from (a, w, u): it is (`a`, keep · w, keep_r · u).

    h's subgradient there is (slope, pull · w, pull_r · u). Its Hessian is diagonal, with
    pull / keep on a and w and pull_r / keep_r on u, plus a rank-one term for each of `bends`:
    (compliance, c, d, e) stands for the outer product of (c, d · w, e · u) over the compliance.
    """

    def __init__(self, a: float, slope: float, keep: float, pull: float) -> None:
        self.a, self.slope, self.keep, self.pull = a, slope, keep, pull
        self.keep_r, self.pull_r = 1.0, 0.0
        self.bends: tuple[tuple[float, float, float, float], ...] = ()

    def bent(self, bends: tuple) -> "Response":
        self.bends = bends
        return self

    def widened(self, keep_r: float, pull_r: float) -> "Response":
        self.keep_r, self.pull_r = keep_r, pull_r
        return self


class Profile:
    """`degree` is h's growth far out, and `gain` a typical size of its slopes if that is 1."""

    def __init__(self, degree: int = 1, gain: float = 1.0) -> None:
        self.degree, self.gain = degree, gain

    def value(self, a: float, s: float, r: float) -> float:
        """h(a, s, r)."""
        raise NotImplementedError

    def respond(self, a: float, s: float, r: float, step: float, step_r: float) -> Response:
        """The prox of h, with `step` for a and s, and `step_r` for r. Steps may be 0."""
        raise NotImplementedError

    def recession(self) -> "Profile":
        """The limit of h(c ·) / c^degree as c grows."""
        return self


class Norm(Profile):
    """s."""

    def value(self, a: float, s: float, r: float) -> float:
        return s

    def respond(self, a: float, s: float, r: float, step: float, step_r: float) -> Response:
        if s <= step:
            return Response(a, 0.0, 0.0, 1 / step if step else 0.0)
        return Response(a, 0.0, 1 - step / s, 1 / s).bent(((step - s, 0.0, 1 / s, 0.0),))


class Square(Profile):
    """s² / 2."""

    def __init__(self) -> None:
        Profile.__init__(self, 2)

    def value(self, a: float, s: float, r: float) -> float:
        return s * s / 2

    def respond(self, a: float, s: float, r: float, step: float, step_r: float) -> Response:
        keep = 1 / (1 + step)
        return Response(a, 0.0, keep, keep)


class WorstCase(Profile):
    """−g(a, s), for a utility that is not linear."""

    def __init__(self, envelope: Envelope) -> None:
        Profile.__init__(self, 1, envelope.typical_slope)
        self.envelope = envelope

    def value(self, a: float, s: float, r: float) -> float:
        return -self.envelope.value(a, s)

    def respond(self, a: float, s: float, r: float, step: float, step_r: float) -> Response:
        parabola = self.envelope.parabola(a, s, step)
        tau, t, edge = parabola.tau, parabola.t, parabola.edge
        if not t + step:
            return Response(a, -edge.mid, 0.0, 0.0)
        pull = 1 / (t + step)
        slope, keep = (a - tau) * pull, t * pull
        if parabola.triangle or not t:
            return Response(tau + t * slope, slope, keep, pull)
        # On an edge g is a cone, which is flat along its own ray.
        lead = a - edge.cross + edge.mid * step
        length, slopes = math.hypot(lead, s), self.envelope.slopes
        turn = edge.half * s * s / (length * (length + abs(lead)))
        slope = -slopes[edge.low] - turn if lead > 0 else turn - slopes[edge.high]
        bend = -t, lead / length, 1 / length, 0.0
        return Response(edge.cross + lead * keep, slope, keep, pull).bent((bend,))

    def recession(self) -> "WorstCase":
        slopes = self.envelope.slopes
        return type(self)(Envelope([min(slopes), max(slopes)], [0.0, 0.0]))


class Widened(WorstCase):
    """−G(a, s, r), for a utility that is not linear."""

    def __init__(self, envelope: Envelope) -> None:
        WorstCase.__init__(self, envelope)
        self.ball = Ball(envelope)

    def value(self, a: float, s: float, r: float) -> float:
        return -self.ball.value(a, s, r)

    def respond(self, a: float, s: float, r: float, step: float, step_r: float) -> Response:
        parabola: Parabola = self.ball.parabola(a, s, r, step, step_r)
        tau, t, edge = parabola.tau, parabola.t, parabola.edge
        lead = a - tau
        n, total = math.hypot(lead, s), t + step + step_r
        new_n, new_r = n * (t + step_r) - step * r, r * (t + step) - step_r * n
        if new_r <= 0:
            plain = WorstCase.respond(self, a, s, r, step, step_r)
            return plain.widened(0.0, 1 / step_r if step_r else 0.0)
        if new_n <= 0:
            pull = 1 / step if step else 0.0
            return Response(tau, lead * pull, 0.0, pull).widened(t / (t + step_r), 1 / (t + step_r))
        force, new_n, new_r, cosine = (n + r) / total, new_n / total, new_r / total, lead / n
        # Each norm is flat along its own ray, and their sum is squared over 2t.
        bends = [(-new_n / force, cosine, 1 / n, 0.0), (-new_r / force, 0.0, 0.0, 1 / r)]
        bends.append((t, cosine, 1 / n, 1 / r))
        if not parabola.triangle:
            # On an edge, t gives way.
            rate, turn = (force + edge.mid * cosine) / t, edge.mid * force / new_n
            in_t = rate * rate * t + turn * edge.mid * (1 - cosine**2)
            bends.append(
                (
                    -in_t,
                    rate * cosine + turn * (1 - cosine**2),
                    (rate - turn * cosine) / n,
                    rate / r,
                )
            )
        response = Response(tau + cosine * new_n, force * cosine, new_n / n, force / n)
        return response.bent(tuple(bends)).widened(new_r / r, force / r)
