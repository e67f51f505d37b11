"""The worst-case expected utility g(a, s) of a return with mean a and deviation s.

Every parabola under U(x) = min_k (α_k x + β_k) bounds g from below, and the best one attains it.
With its vertex at τ and its curvature −1/t,

    g(a, s) = max over τ, t ≥ 0 of  ψ(τ, t) − ((a − τ)² + s²) / (2t),
    ψ(τ, t) = min_k (β_k + α_k τ − α_k² t / 2).

The maximum lies where two pieces of ψ tie (an edge) or three do (a triangle). Those ties form a
binary tree. On one edge the best t has a closed form, so a walk from the root finds the maximum.
The prox, the OCE risk and the solver's polish differ from g only in that closed form.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxdrport._inputs.checks import Floats

# Slopes that differ by no more than this, relatively, are equal but for rounding.
SAME_SLOPE = 1e-13


class Edge:
    """Pieces `low` and `high` tie along τ = cross + mid · t, for t ≥ floor.

    At t = floor a third piece joins them, and the edges `children` carry on below it.
    """

    def __init__(self, low: int, high: int, cross: float, slopes: list[float]) -> None:
        self.low, self.high, self.cross, self.floor = low, high, cross, 0.0
        self.mid, self.half = (slopes[low] + slopes[high]) / 2, (slopes[high] - slopes[low]) / 2
        self.children: tuple[int, ...] = ()


class Parabola:
    """A best parabola. It touches U on the edge's pieces, and on a third in a triangle."""

    def __init__(self, tau: float, t: float, edge: Edge, triangle: bool) -> None:
        self.tau, self.t, self.edge, self.triangle = tau, t, edge, triangle


class Goal:
    """What a walk maximises."""

    def best_t(self, edge: Edge) -> float:
        """The best t on the whole line through the edge."""
        raise NotImplementedError


class _Prox(Goal):
    def __init__(self, a: float, s: float, step: float) -> None:
        self.a, self.s, self.step = a, s, step

    def best_t(self, edge: Edge) -> float:
        lead = self.a - edge.cross + edge.mid * self.step
        return math.hypot(lead, self.s) / edge.half - self.step


class _Equivalent(Goal):
    def __init__(self, slopes: list[float], s: float) -> None:
        self.slopes, self.s = slopes, s

    def spread(self, edge: Edge) -> float:
        variance = (1 - self.slopes[edge.low]) * (self.slopes[edge.high] - 1)
        return math.sqrt(variance) if variance >= 0 else math.nan

    def best_t(self, edge: Edge) -> float:
        deviation = self.spread(edge)
        if deviation > 0:
            return self.s / deviation
        # With a slope of exactly 1 and no risk, every t is as good; take the lowest.
        return 0.0 if deviation == 0 == self.s else math.inf


def typical_size(slopes: Sequence[float]) -> float:
    """The median of the sizes that are not 0, or 1 if there is none."""
    sizes = sorted(abs(slope) for slope in slopes if slope) or [1.0]
    return sizes[(len(sizes) - 1) // 2]


def _distinct(slopes: list[float], intercepts: list[float]) -> list[int]:
    """The pieces by rising slope. Of those that are parallel but for rounding, the lowest."""
    order: list[int] = []
    for k in sorted(range(len(slopes)), key=slopes.__getitem__):
        if not order or slopes[k] - slopes[order[-1]] > SAME_SLOPE * abs(slopes[k]):
            order.append(k)
        elif intercepts[k] < intercepts[order[-1]]:
            order[-1] = k
    return order


class Envelope:
    """g for fixed slopes and intercepts, which may repeat or never be active."""

    def __init__(self, slopes: Sequence[float], intercepts: Sequence[float]) -> None:
        self.slopes = alpha = [float(slope) for slope in slopes]
        self.intercepts = beta = [float(intercept) for intercept in intercepts]
        order = _distinct(alpha, beta)
        self.linear = len(order) == 1
        self.edges: list[Edge] = []
        spans = [(0, len(order) - 1)]
        for first, last in spans:
            i, j = order[first], order[last]
            cross = 0.0 if self.linear else (beta[i] - beta[j]) / (alpha[j] - alpha[i])
            edge, split = Edge(i, j, cross, alpha), 0
            for position in range(first + 1, last):
                k = order[position]
                left = (beta[i] - beta[k]) / (alpha[k] - alpha[i])
                right = (beta[k] - beta[j]) / (alpha[j] - alpha[k])
                t = 2 * (left - right) / (alpha[j] - alpha[i])
                if t > edge.floor:
                    edge.floor, split = t, position
            if split:
                edge.children = (len(spans), len(spans) + 1)
                spans += [(first, split), (split, last)]
            self.edges.append(edge)
        # A positive size for the slopes that bear the worst distribution's weight.
        self.typical_slope = typical_size(alpha)

    def __reduce__(self) -> tuple[Any, ...]:
        return Envelope, (self.slopes, self.intercepts)

    def descend(self, goal: Goal) -> Parabola:
        """Walk to the maximum."""
        edge: Edge = self.edges[0]
        t = math.inf if self.linear else goal.best_t(edge)
        while edge.children and t < edge.floor:
            for index in edge.children:
                t = goal.best_t(self.edges[index])
                if t < edge.floor:
                    edge = self.edges[index]
                    break
            else:
                return self.triangle(edge)
        t = max(t, 0.0)
        return Parabola(edge.cross + edge.mid * t, t, edge, False)

    def triangle(self, edge: Edge) -> Parabola:
        """The parabola at the edge's floor, where it meets its children."""
        # The flattest of the three edges loses the fewest digits.
        flat: Edge = self.edges[edge.children[0 if edge.mid > 0 else 1]]
        return Parabola(flat.cross + flat.mid * edge.floor, edge.floor, edge, True)

    def masses(self, mean: float, variance: float) -> Floats:
        """The masses on pieces that one parabola touches, under which α has these moments.

        Where no such masses have so little variance, it is the least that they can have.
        """
        alpha, edge, mass = self.slopes, self.edges[0], np.zeros(len(self.slopes))

        def excess(i: int, j: int) -> float:
            return variance + (mean - alpha[i]) * (mean - alpha[j])

        while edge.children and excess(edge.low, edge.high) < 0:
            below = [self.edges[k] for k in edge.children]
            if inner := [each for each in below if excess(each.low, each.high) < 0]:
                edge = inner[0]
                continue
            pieces = edge.low, below[0].high, edge.high
            for k, i, j in (pieces, pieces[1:] + pieces[:1], pieces[::-1]):
                mass[k] = excess(i, j) / ((alpha[k] - alpha[i]) * (alpha[k] - alpha[j]))
            return mass
        # A tiny mass shows in the variance long after rounding has taken it from the mean.
        near, far = (edge.low, edge.high) if mean < edge.mid else (edge.high, edge.low)
        share = variance / (2 * edge.half) ** 2
        mass[far] = max((mean - alpha[near]) / (alpha[far] - alpha[near]), min(share, 0.5))
        mass[near] = 1 - mass[far]
        return mass

    def parabola(self, a: float, s: float, step: float = 0.0) -> Parabola:
        """The best parabola at (a, s), or at the prox of −step · g from (a, s)."""
        return self.descend(_Prox(a, s, step))

    def pieces(self, parabola: Parabola) -> list[int]:
        """The pieces that `parabola` touches, by rising slope."""
        edge = parabola.edge
        if parabola.triangle:
            return [edge.low, self.edges[edge.children[0]].high, edge.high]
        return [edge.low, edge.high]

    def height(self, parabola: Parabola) -> float:
        """ψ at the parabola: its value at the vertex."""
        k = parabola.edge.low
        for other in self.pieces(parabola):
            k = other if abs(self.slopes[other]) < abs(self.slopes[k]) else k
        alpha: float = self.slopes[k]
        return self.intercepts[k] + alpha * (parabola.tau - alpha * parabola.t / 2)

    def value(self, a: float, s: float) -> float:
        """g(a, s)."""
        parabola = self.parabola(a, s)
        edge = parabola.edge
        if parabola.triangle:
            return self.height(parabola) - ((a - parabola.tau) ** 2 + s * s) / (2 * parabola.t)
        k = edge.low if a >= edge.cross else edge.high
        distance = abs(a - edge.cross)
        loss = edge.half * s * s / (math.hypot(distance, s) + distance) if s else 0.0
        return self.slopes[k] * a + self.intercepts[k] - loss

    def probabilities(self, a: float, s: float, step: float = 0.0) -> Floats:
        """The worst distribution's mass on each piece, at (a, s) or at its prox."""
        parabola = self.parabola(a, s, step)
        tau, t, edge = parabola.tau, parabola.t, parabola.edge
        mass = np.zeros(len(self.slopes))
        if self.linear:
            mass[edge.low] = 1.0
        elif parabola.triangle:
            mean, variance = (tau - a) / (t + step), (s / (t + step)) ** 2
            pieces = self.pieces(parabola)
            for k in pieces:
                first, second = (self.slopes[other] for other in pieces if other != k)
                moment = (mean - first) * (mean - second) + variance
                mass[k] = max(moment / ((self.slopes[k] - first) * (self.slopes[k] - second)), 0)
        else:
            offset = a - edge.cross + edge.mid * step
            radius = math.hypot(offset, s)
            if t > 0:
                far = s * s / (2 * radius * (radius + abs(offset)))
            else:
                far = 0.5 - abs(offset) / (2 * edge.half * step) if step else 0.5
            mass[edge.high], mass[edge.low] = (far, 1 - far) if offset > 0 else (1 - far, far)
        return mass

    def gradient(self, a: float, s: float) -> tuple[float, float]:
        """(∂g/∂a, ∂g/∂s). Where s = 0 and a is a kink of U, this is one supergradient."""
        t = self.parabola(a, s).t
        return float(self.probabilities(a, s) @ self.slopes), -s / t if s else 0.0

    def prox(self, a: float, s: float, step: float) -> tuple[float, float]:
        """The prox of −step · g: the new a, and the factor by which s shrinks."""
        parabola = self.parabola(a, s, step)
        if self.linear:
            return a + step * parabola.edge.mid, 1.0
        t = parabola.t
        return (step * parabola.tau + t * a) / (t + step), t / (t + step)

    def recession(self, a: float, s: float) -> float:
        """The limit of g(c · a, c · s) / c as c grows."""
        root = self.edges[0]
        return root.mid * a - root.half * math.hypot(a, s)

    def has_oce(self) -> bool:
        """Whether the optimised certainty equivalent is finite."""
        return min(self.slopes) <= 1 <= max(self.slopes)

    def oce_is_linear(self) -> bool:
        """Whether the best sum to consume now is infinite, so that risk does not count."""
        return 1 in (min(self.slopes), max(self.slopes))

    def oce_risk(self, a: float, s: float) -> tuple[float, float]:
        """−max over v of (v + g(a − v, s)), and its derivative in s. Needs `has_oce`."""
        goal = _Equivalent(self.slopes, s)
        parabola = self.descend(goal)
        t, edge = parabola.t, parabola.edge
        if parabola.triangle:
            return -a - self.height(parabola) + parabola.tau - t / 2 + s * s / (2 * t), s / t
        peak = self.intercepts[edge.low] + (self.slopes[edge.low] - 1) * edge.cross
        return -a - peak + s * goal.spread(edge), goal.spread(edge)
