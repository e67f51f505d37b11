"""A draft's moments as the engine's terms, each row block in the form that its entries have."""

import numpy as np

from cvxdrport._inputs.checks import Indices
from cvxdrport.presolve.draft import HEAD, Moment, ProgramDraft, Tail
from cvxdrport.solver.linalg.entries import Entries, extent, renumbering, runs, some, sums
from cvxdrport.solver.linalg.rows import (
    SMALL,
    DenseRows,
    DiagonalRows,
    Rows,
    from_entries,
)
from cvxdrport.solver.terms.moments import Moments

NO_ROW = -1
# Rows of one entry make a diagonal block if they are at least this share of a term's rows.
DIAGONAL_SHARE = 0.2


class Terms:
    """`order` has the live variables, those of each term together. `rows` has each term's rows."""

    def __init__(self, draft: ProgramDraft) -> None:
        self.draft = draft
        self.rows: list[Indices] = []
        self.order: Indices = draft.alive.nonzero()[0]
        if len(draft.moments) > 1 or some(~draft.in_tails.take(self.order)):
            first = np.full(draft.n, len(draft.moments))
            for index, term in reversed(list(enumerate(draft.moments))):
                first[term.tails[0].entries.column] = index
            self.order = self.order.take(first.take(self.order).argsort(kind="stable"))

    def read_tails(self, entry: Indices) -> None:
        """Make the tails' blocks, with each variable in the column `entry`."""
        self._dense: list[DenseRows] = []
        self.rows, self._tails = [], []
        for term in self.draft.moments:
            blocks, own = zip(*[self._blocks(tail, entry) for tail in term.tails], strict=True)
            self._tails.append(blocks)
            self.rows.append(np.concatenate([_head_rows(term), *own]))

    def place_heads(self, entry: Indices) -> None:
        """Find each term's first rows in G: its entries, their cells, and the block's columns."""
        G, self._places = self.draft.G, []
        index = (self.draft.kind.take(G.row) == HEAD).nonzero()[0]
        index = index.take(G.row.take(index).argsort(kind="stable"))
        rows, columns = G.row.take(index), entry.take(G.column.take(index))
        for term, blocks in zip(self.draft.moments, self._tails, strict=True):
            names = np.array(_head_rows(term))
            first = rows.searchsorted(names)
            line, own = runs(first, rows.searchsorted(names, "right") - first)
            start, stop = _extent(columns.take(own), blocks[0][0].reach.start)
            cells = line * (stop - start) + columns.take(own) - start
            self._places.append((index.take(own), cells, (names.size, stop - start), start))

    def read_heads(self) -> None:
        values, self._heads = self.draft.G.value, []
        for index, cells, (height, width), start in self._places:
            matrix = sums(cells, values.take(index), height * width).reshape(height, width)
            self._heads.append(DenseRows(matrix, start))

    def build(self) -> list[Moments]:
        """The terms, with the draft's constants and weights."""
        b, found = np.concatenate([self.draft.b, np.zeros(1)]), []
        parts = zip(self.draft.moments, self.rows, self._heads, self._tails, strict=True)
        for term, rows, heads, (risk, *spread) in parts:
            offset, level = b.take(rows), 0.0
            if term.e is not None:
                level, offset[0] = offset.item(0), 0.0
            own = spread[0] if spread else []
            found.append(Moments(term.profile, term.weight, heads, risk, own, offset, level))
        return found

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

        row, column, value = tail.in_rows(single)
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
        rest = tail.in_rows(others)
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
        self._dense.append(DenseRows(block.matrix, start, block.matrix.T @ block.matrix, upper))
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
    return extent(columns) if columns.size else (empty, empty)


def _head_rows(term: Moment) -> list[int]:
    return [
        NO_ROW if row is None else row for row in ([term.a] if term.e is None else [term.e, term.a])
    ]
