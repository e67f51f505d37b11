"""A draft's moments as the engine's terms, each row block in the form that its entries have."""

import numpy as np

from cvxdrport._checks import Floats, Indices
from cvxdrport.presolve.draft import HEAD, Draft, Moment, Tail
from cvxdrport.solver.linalg.entries import Entries, renumbering, sums
from cvxdrport.solver.linalg.rows import (
    SMALL,
    DenseRows,
    DiagonalRows,
    Rows,
    from_entries,
    gram_matrix,
)
from cvxdrport.solver.terms.moments import Moments

NO_ROW = -1
# Rows of one entry make a diagonal block if they are at least this share of a term's rows.
DIAGONAL_SHARE = 0.2


class Terms:
    """`order` has the live variables, those of each term together. `rows` has each term's rows."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.rows: list[Indices] = []
        self.order: Indices = draft.alive.nonzero()[0]
        if len(draft.moments) > 1 or not draft.pinned.take(self.order).all():
            first = np.full(draft.n, len(draft.moments))
            for index, term in reversed(list(enumerate(draft.moments))):
                first[term.tails[0].entries.column] = index
            self.order = self.order.take(first.take(self.order).argsort(kind="stable"))
        self._dense: list[DenseRows] = []

    def build(self, entry: Indices) -> list[Moments]:
        """The terms, with each variable in the column `entry`."""
        draft = self.draft
        heads = draft.G.where(draft.kind.take(draft.G.row) == HEAD)
        heads = heads._replace(column=entry.take(heads.column))
        if len(draft.moments) > 2:
            heads = heads.at(heads.row.argsort())
        b = np.append(draft.b, 0.0)
        return [self._term(term, heads, entry, b) for term in draft.moments]

    def _term(self, term: Moment, heads: Entries, entry: Indices, b: Floats) -> Moments:
        blocks, own = zip(*(self._blocks(tail, entry) for tail in term.tails), strict=True)
        risk, spread = blocks[0], blocks[1] if len(blocks) > 1 else []
        names = [term.a] if term.e is None else [term.e, term.a]
        rows = [NO_ROW if row is None else row for row in names]
        if len(self.draft.moments) > 2:
            ends = [heads.row.searchsorted((row, row + 1)) for row in rows]
            parts = [heads.at(np.arange(*each)) for each in ends]
        else:
            parts = [heads.where(heads.row == row) for row in rows]
        start, stop = _extent(np.concatenate([part.column for part in parts]), risk[0].reach.start)
        matrix = np.zeros((len(rows), stop - start))
        for line, part in zip(matrix, parts, strict=True):
            line[part.column - start] = part.value
        self.rows.append(np.concatenate([rows, *own]))
        offset, level = b.take(self.rows[-1]), 0.0
        if term.e is not None:
            level, offset[0] = offset.item(0), 0.0
        return Moments(
            term.profile, term.weight, DenseRows(matrix, start), risk, spread, offset, level
        )

    def _blocks(self, given: Tail, entry: Indices) -> tuple[list[Rows], Indices]:
        """A tail's blocks, and the draft's row for each of theirs."""
        rows, tail = given.rows, given.entries._replace(column=entry.take(given.entries.column))
        if not rows.size:
            return [DenseRows(np.zeros((1, 0)))], np.array([NO_ROW])
        consecutive = rows[-1] - rows[0] == rows.size - 1
        tail = tail._replace(row=tail.row - rows[0] if consecutive else rows.searchsorted(tail.row))
        single = np.bincount(tail.row, minlength=rows.size) == 1
        if np.count_nonzero(single) < max(DIAGONAL_SHARE * rows.size, min(rows.size, 2)):
            return [self._block(tail, rows.size)], rows

        row, column, value = tail.where(single.take(tail.row))
        start, stop = _extent(column, 0)
        source, values = np.full(stop - start, NO_ROW), np.zeros(stop - start)
        source[column - start] = np.arange(row.size)
        used = source >= 0
        values[used], source[used] = value.take(source[used]), row.take(source[used])
        others = np.ones(rows.size, bool)
        others[source[used]] = False
        source[used] = rows.take(source[used])
        if not others.any():
            return [DiagonalRows(values, start)], source
        rest = tail.where(others.take(tail.row))
        block = self._block(
            rest._replace(row=renumbering(others).take(rest.row)), int(others.sum())
        )
        return [block, DiagonalRows(values, start)], np.append(rows[others], source)

    def _block(self, entries: Entries, height: int) -> Rows:
        start, stop = _extent(entries.column, 0)
        if start:
            entries = entries._replace(column=entries.column - start)
        block = from_entries(entries, (height, stop - start), start)
        if (
            not isinstance(block, DenseRows)
            or 8 * block.matrix.size < SMALL
            or 4 * height < stop - start
        ):
            return block
        # Terms that have one root, as periods or a tracking error do, share its Gram matrix.
        for known in self._dense:
            if np.array_equal(known.matrix[-1], block.matrix[-1]) and np.array_equal(
                known.matrix, block.matrix
            ):
                return DenseRows(known.matrix, start, known.gram, known.upper)
        upper = height == stop - start and bool((entries.row <= entries.column).all())
        self._dense.append(DenseRows(block.matrix, start, gram_matrix(block.matrix), upper))
        return self._dense[-1]


def quadratic(P: Entries, entry: Indices) -> Rows | None:
    """P, on the columns that it reaches."""
    if not P.row.size:
        return None
    row, column = entry.take(P.row), entry.take(P.column)
    start, stop = _extent(row, 0)
    if (row == column).all():
        return DiagonalRows(sums(row - start, P.value), start)
    return from_entries(Entries(row - start, column - start, P.value), (stop - start,) * 2, start)


def _extent(columns: Indices, empty: int) -> tuple[int, int]:
    return (int(columns.min()), int(columns.max()) + 1) if columns.size else (empty, empty)
