"""One iterate of the interior-point method, and Newton's equations there.

With proximal terms on x and on the multipliers, and D = (W² + δ)⁻¹, those reduce to

    (P + ε rho + M'DM) Δx = −(the dual residual) − M'D(target − the primal residual).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.interior.cone_rows import RankOnes, of_matrices
from cvxdrport.solver.interior.conic import ConicForm
from cvxdrport.solver.interior.scalings import SecondOrderScaling, SemidefiniteScaling
from cvxdrport.solver.interior.splits import KinkSplits
from cvxdrport.solver.kernel.vectors import dual_norm
from cvxdrport.solver.linalg.assembly import DENSE_WITH_GRAM, Weighted, factorise
from cvxdrport.solver.linalg.entries import sums
from cvxdrport.solver.linalg.factors import Woodbury
from cvxdrport.solver.linalg.rows import DenseRows

# A step is refined, at most so often, while its error is above this share of the dual residual.
MOST_REFINEMENTS, ACCURACY = 3, 1e-2


class Step(NamedTuple):
    """The changes in x, in the slacks and their multipliers, and in the splits' multipliers.

    `error` is by how much they miss the dual equations, if that was measured.
    """

    x: Floats
    pair: Floats
    y: Floats
    error: float


class PrimalDual:
    """x, and `pair` with the slacks and their multipliers: those of the splits, then the form's.

    The first `orthant` of them must stay positive, and those from `curved` on are in `cones`.
    `centred_at` is the μ of the last `recentre`, or 0.
    """

    def __init__(self, form: ConicForm, x: Floats) -> None:
        self.form, self.x, separable = form, x, form.problem.separable
        has_splits = separable.kinks or separable.power is not None
        self.splits = KinkSplits(form) if has_splits else None
        self.first = first = 0 if self.splits is None else self.splits.size
        self.orthant = first + form.inequalities
        self.curved = self.orthant + form.inverse_weights.size
        self.cones = [
            (slice(first + own.start, first + own.stop), each) for own, each in form.cones
        ]
        self.degree = self.orthant + sum(cone.degree for _, cone in self.cones)
        self.centred_at, self.is_dense = 0.0, form.n < DENSE_WITH_GRAM
        self.pair = np.zeros((2, first + form.rows.size))
        self.z, self.rho = form.stack.apply(x, form.offset), form.rho[: form.n]
        self.y = np.zeros(self.z.size)
        self.rank_ones = {
            each: RankOnes(form, own, each)
            for own, each in form.cones
            if isinstance(each, SecondOrderScaling)
        }

    def violation(self) -> float:
        """How far x is from the constraints."""
        form = self.form
        s, fixed = form.slacks(self.z) + form.shift, form.inverse_weights == 0
        parts = [-s[: form.inequalities], np.abs(s[form.inequalities :][: fixed.size]) * fixed]
        parts += [-cone.depths(s[own]) for own, cone in form.cones]
        return float(np.concatenate(parts).max(initial=0.0))

    def start(self, margin: float, mu: float) -> None:
        """Put the slacks `margin` inside their cones, and the multipliers on the central path."""
        form, pair, first = self.form, self.pair, self.first
        pair[0, first:] = form.slacks(self.z) + form.shift
        if self.splits is not None:
            pair[:, :first] = self.splits.start(self.z, margin, mu)
        linear, equations = pair[:, first : self.orthant], pair[:, self.orthant : self.curved]
        linear[0] = np.maximum(linear[0], 0.0) + margin
        linear[1] = mu / linear[0]
        equations[0] *= form.inverse_weights > 0
        equations[1] = -equations[0] / np.where(form.inverse_weights > 0, form.inverse_weights, 1.0)
        for own, cone in self.cones:
            pair[:, own] = cone.start(pair[0, own], margin, mu)
        self.measure()

    def measure(self) -> None:
        """Find z, its subgradient y, and the residuals."""
        form, (s, multipliers) = self.form, self.pair[:, self.first :]
        self.z = form.stack.apply(self.x, form.offset)
        self.y = form.subgradient(multipliers)
        if (splits := self.splits) is not None:
            of_sums = self.pair[1, 2 * splits.count : self.first]
            self.y += splits.slopes + splits.subgradient(splits.y, of_sums)
        self.r = form.slacks(self.z) + form.shift - s
        self.d = form.stack.adjoint(self.y, self._curved(self.x, form.q))

    def _subgradient(self, multipliers: Floats, of_splits: Floats, of_sums: Floats) -> Floats:
        y = self.form.subgradient(multipliers)
        return y if self.splits is None else y + self.splits.subgradient(of_splits, of_sums)

    def _curved(self, x: Floats, plus: Floats) -> Floats:
        """Px + plus."""
        if (P := self.form.problem.P) is None:
            return plus
        found = plus.copy()
        found[P.reach] += P.apply(x)
        return found

    def recentre(self, mu: float, ratio: float, delta: float) -> None:
        """Put the cones on the central path, which takes the place of their test of the step.

        Off that path, s and λ have eigenvectors that differ by about √μ, which is far too much for
        the stopping test. This moves that error to the residuals, where a Newton step removes it.
        """
        for own, cone in self.cones:
            cone.recentre(self.pair[:, own], delta, mu, ratio)
        self.centred_at = mu
        self.measure()

    def linearise(self, ridge: float, delta: float) -> None:
        """Factorise, with the proximal weight `ridge` on x and `delta` on the multipliers."""
        form, pair, first, self.delta = self.form, self.pair, self.first, delta
        linear = pair[:, first : self.orthant]
        self.slack_ratios = np.concatenate([linear[0] / linear[1], form.inverse_weights])
        self.weights = 1 / (self.slack_ratios + delta)
        on_slacks, blocks, dense = np.zeros(form.rows.size), list[Weighted](), []
        on_slacks[: self.weights.size] = self.weights
        for (own, cone), (rows, _) in zip(self.cones, form.cones, strict=True):
            if not self.centred_at:
                cone.update(pair[:, own], delta)
            if isinstance(cone, SemidefiniteScaling):
                blocks.append(of_matrices(form, rows, cone))
            else:
                on_slacks[rows] = cone.weights[0].take(cone.owner)
                blocks += self.rank_ones[cone].blocks()
        weights = sums(form.rows, on_slacks * form.scale * form.scale, form.offset.size)
        if self.splits is not None:
            weights += self.splits.update(self.z, pair[:, :first], ridge, delta)
            dense = [form.stack.adjoint(row) for row in self.splits.dense()]
        blocks += form.weighted(weights) + ([(DenseRows(np.array(dense)), 1.0)] if dense else [])
        # While rounding makes the matrix indefinite, the ridge is raised.
        while True:
            self.ridge = ridge * self.rho
            try:
                factor = factorise(
                    weights[: form.n] + self.ridge, blocks, form.problem.P, dense=self.is_dense
                )
                self.solve = factor.solve_refined if isinstance(factor, Woodbury) else factor.solve
                return
            except LinAlgError:
                if not (ridge := 100 * ridge) * delta < 1:
                    raise

    def _weigh(self, v: Floats) -> Floats:
        """Dv."""
        if not self.cones:
            return self.weights * v
        parts = [cone.weigh(v[own]) for own, cone in self.form.cones]
        return np.concatenate([self.weights * v[: self.weights.size], *parts])

    def _target(self, mu: float, predicted: Step | None) -> Floats:
        """The constant of Δs = target − W² Δλ."""
        o, target = self.orthant, np.zeros(self.pair.shape[1])
        target[:o] = -self.pair[0, :o]
        if predicted is not None:
            target[:o] += (mu - predicted.pair[0, :o] * predicted.pair[1, :o]) / self.pair[1, :o]
        for own, cone in self.cones:
            if self.centred_at:
                target[own] = (mu / self.centred_at - 1) * self.pair[0, own]
            else:
                target[own] = cone.target(mu, None if predicted is None else predicted.pair[:, own])
        return target

    def step(self, mu: float, share: float, predicted: Step | None) -> Step:
        """Newton's step towards s ∘ λ = μe, which removes this `share` of the residuals.

        The predictor only chooses μ and a correction, so it is not refined.
        """
        form, splits, first = self.form, self.splits, self.first
        target, r, d = self._target(mu, predicted), share * self.r, share * self.d
        changes, dy, of_sums = self._weigh(target[first:] - r), d[:0], d[:0]
        if splits is not None:
            right_side = splits.right_side(target[:first], share)
            dy, of_sums = splits.respond(None, right_side)
        error = form.stack.adjoint(self._subgradient(changes, dy, of_sums), d)
        dx, dz = np.zeros(d.size), np.zeros(self.z.size)
        size, good = np.inf, ACCURACY * dual_norm(d, self.rho)
        for _ in range(1 + MOST_REFINEMENTS):
            moved = form.stack.apply(move := self.solve(-error))
            dx, dz, changes = dx + move, dz + moved, changes - self._weigh(form.slacks(moved))
            if splits is not None:
                more, on_sums = splits.respond(moved, None)
                dy, of_sums = dy + more, of_sums + on_sums
            if predicted is None:
                break
            gradient = self._curved(dx, d + self.ridge * dx)
            error = form.stack.adjoint(self._subgradient(changes, dy, of_sums), gradient)
            before, size = size, dual_norm(error, self.rho)
            if not good < size < before / 2:
                break
        pair, flat = np.empty(self.pair.shape), self.slack_ratios.size
        pair[1, first:] = changes
        pair[0, first : self.curved] = (
            target[first : self.curved] - self.slack_ratios * changes[:flat]
        )
        if self.cones:
            pair[0, self.curved :] = (form.slacks(dz) + r + self.delta * changes)[flat:]
        if splits is not None:
            pair[:, :first] = splits.step(dz, dy, of_sums, right_side, target[:first], share)
        return Step(dx, pair, dy, size)

    def reach(self, step: Step) -> float:
        """One over the longest step that keeps the slacks and multipliers in their cones."""
        o = self.orthant
        least = -float((step.pair[:, :o] / self.pair[:, :o]).min(initial=0.0))
        return max(
            [
                least,
                *[cone.reach(step.pair[:, own]) for own, cone in self.cones if not self.centred_at],
            ]
        )

    @property
    def mu(self) -> float:
        s, multipliers = self.pair
        total = s[: self.orthant].dot(multipliers[: self.orthant])
        if self.cones:
            total += s[self.curved :].dot(multipliers[self.curved :])
        return float(total) / max(self.degree, 1)

    def advance(self, step: Step, length: float) -> None:
        self.x, self.pair = self.x + length * step.x, self.pair + length * step.pair
        if self.splits is not None:
            self.splits.y = self.splits.y + length * step.y
        if self.form.turned.size and not self.centred_at:
            self.form.balance(self.pair[:, self.first :])
        self.measure()
