"""What the cones add to Newton's matrix M'DM beside a diagonal, as weighted rows on x."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxdrport.solver.interior.conic import ConicForm
from cvxdrport.solver.interior.scalings import SecondOrderScaling, SemidefiniteScaling
from cvxdrport.solver.linalg.assembly import Weighted
from cvxdrport.solver.linalg.entries import Entries, sums
from cvxdrport.solver.linalg.rows import DenseRows, SparseRows


class RankOnes:
    """The two rank-one terms that each second-order cone adds to M'DM, as rows on x.

    The problem's own cones may be many, and their rows then have one sparse pattern throughout.
    """

    def __init__(self, form: ConicForm, span: slice, cone: SecondOrderScaling) -> None:
        self.form, self.span, self.cone = form, span, cone
        self.count = count = cone.degree - form.term_cones
        self.ends = [*cone.starts[count:].tolist(), cone.size]
        first, A = form.problem.separable.size - form.problem.n, form.problem.A
        self.matrix: Any = A.matrix[first : first + self.ends[0]] if count else None
        self.pattern: SparseRows | None = None
        if count and sp.issparse(self.matrix):
            row, column, value = Entries.of(self.matrix)
            keys = (cone.owner[row] + [[0], [count]]) * form.problem.n + column
            distinct, slots = np.unique(keys, return_inverse=True)
            self.products = Entries(
                slots.ravel(), np.append(row, row + cone.size), np.tile(value, 2)
            )
            places = np.divmod(distinct, form.problem.n)
            shape = 2 * count, form.problem.n
            self.pattern = SparseRows(sp.csr_array((np.ones(distinct.size), places), shape))

    def blocks(self) -> list[Weighted]:
        form, cone, count = self.form, self.cone, self.count
        vectors = np.zeros((2, form.rows.size))
        vectors[0, self.span], vectors[1, self.span] = cone.axis, -cone.axis
        vectors[:, self.span.start + cone.starts] = 1.0
        vectors = (form.turn(vectors) * form.scale)[:, self.span]
        weights, found = (cone.weights[1:] - cone.weights[0]) / 2, list[Weighted]()
        if self.pattern is not None:
            values = self.products.apply(vectors.ravel(), self.pattern.matrix.nnz)
            found.append((self.pattern.with_values(values), weights[:, :count].ravel()))
        elif count:
            own = vectors[:, : self.ends[0], None] * self.matrix
            rows = np.add.reduceat(own, cone.starts[:count], 1).reshape(2 * count, -1)
            found.append((DenseRows(rows), weights[:, :count].ravel()))
        if form.term_cones:
            places, dense = form.rows[self.span], []
            for vector in vectors:
                for start, stop in pairwise(self.ends):
                    own = sums(places[start:stop], vector[start:stop], form.offset.size)
                    dense.append(form.stack.adjoint(own))
            found.append((DenseRows(np.array(dense)), weights[:, count:].ravel()))
        return found


def of_matrices(form: ConicForm, span: slice, cone: SemidefiniteScaling) -> Weighted:
    """The rows on x whose Gram matrix these PSD cones add to M'DM."""
    first, size, parts = form.rows[span.start] - form.n, cone.layout.size, []
    for k, (root, scale) in enumerate(
        zip(cone.roots(), form.scale[span].reshape(-1, size), strict=True)
    ):
        parts.append((root * scale) @ form.problem.A.matrix[first + k * size :][:size])
    return DenseRows(np.concatenate(parts)), 1.0
