"""Finding the PSD blocks of (2.3) in a conic program, by their algebra.

K blocks of one order qualify when, up to a positive factor each, block k is

    −X + [[0, α_k y / 2], [α_k y' / 2, β_k]]

with y and β_k affine, and X free and seen elsewhere only through one number ⟨A, X⟩. `match` finds
X from the matrix alone, so it holds across re-solves. `read` takes the rest from the current data.
"""

from dataclasses import dataclass

import numpy as np

from cvxdrport._inputs.checks import Floats, Indices
from cvxdrport.presolve.program import Program
from cvxdrport.solver.linalg.entries import Entries
from cvxdrport.solver.linalg.norms import largest
from cvxdrport.solver.precision import MATCH
from cvxdrport.solver.terms.semidefinite import Triangle, triangle
from cvxdrport.utility.covariance import NOISE


class NoMatch(Exception):
    """PSD blocks are not those of (2.3). The message says where they differ."""


@dataclass
class Group:
    """PSD blocks that share X. Positions are those of `layout`.

    Attributes
    ----------
    cones : the blocks' numbers among the program's PSD cones.
    rows : the program's row for each block and position.
    scales : each block's factor.
    columns, positions, coefficients : X's variables. X at a position is minus the sum of its
        coefficients times its variables, of which there are two where R is not symmetric.
    rest : all other entries of the blocks, unscaled, in row block · layout.size + position.
    readers : the entries of X's variables outside the blocks, with places in `columns` as columns.
    """

    cones: list[int]
    layout: Triangle
    rows: Indices
    scales: Floats
    columns: Indices
    positions: Indices
    coefficients: Floats
    rest: Entries
    readers: Entries


@dataclass
class BlockData:
    """A group's numbers. `order` lists the matrix's indices with the border's last.

    Attributes
    ----------
    moments : A, in that order, with 1 in its corner.
    value : the place in the group's `columns` of the variable that stands for ⟨A, X⟩.
    exposure, exposure_offset : y, as an affine function of the program's variables.
    intercepts, intercept_offset : β_k − ⟨A, X⟩, likewise.
    """

    order: Indices
    moments: Floats
    value: int
    slopes: Floats
    exposure: Entries
    exposure_offset: Floats
    intercepts: Entries
    intercept_offset: Floats


def match(program: Program) -> list[Group | NoMatch]:
    """Sort the PSD blocks into groups that share variables, and find each group's X."""
    if not program.psd:
        return []
    # A block's keys are the first variable at each place on its diagonal.
    first = np.full(program.b.size, program.q.size)
    np.minimum.at(first, program.G.row, program.G.column)
    families: list[tuple[set[int], dict[int, Indices]]] = []
    for cone, (order, span) in enumerate(zip(program.psd, program.psd_rows, strict=True)):
        keys = first[span].take(triangle(order).position.diagonal())
        known = set(keys.tolist())
        for shared, members in families:
            same_order = program.psd[next(iter(members))] == order
            if same_order and 2 * len(shared & known) >= order:
                members[cone] = keys
                break
        else:
            families.append((known, {cone: keys}))
    found: list[Group | NoMatch] = []
    for _, members in families:
        try:
            found.append(_group(program, members))
        except NoMatch as miss:
            found.append(miss)
    return found


def _group(program: Program, members: dict[int, Indices]) -> Group:
    G, n, count = program.G, program.q.size, len(members)
    reference = next(iter(members.values()))
    layout = triangle(reference.size)
    if layout.order < 2:
        raise NoMatch("a PSD block is 1 × 1")
    rows = np.array(
        [program.psd_rows[cone].start + _aligned(keys, reference) for cone, keys in members.items()]
    )
    slot = np.full(program.b.size, -1)
    slot[rows.ravel()] = np.arange(rows.size)
    slots = slot.take(G.row)
    inside = slots >= 0

    # X's variables occur once in each block, at one position, in the ratio of the blocks' scales.
    # Entries come column by column, so those of such variables form a table.
    once = np.bincount(G.column[inside], minlength=n) == count
    table = (inside & once.take(G.column)).nonzero()[0].reshape(-1, count).T.copy()
    columns, values = G.column.take(table[0]), G.value.take(table)
    places = slots.take(table) - layout.size * np.arange(count)[:, None]
    positions = places[0]
    fits = (places == positions).all(axis=0)
    diagonal = fits & (layout.scale.take(positions, mode="clip") == 1)
    if not diagonal.any():
        raise NoMatch("the PSD blocks do not share a free symmetric matrix")
    ratios = values[:, diagonal] / values[0, diagonal]
    scales = np.sort(ratios, axis=1)[:, ratios.shape[1] // 2]
    fits &= (np.abs(values - scales[:, None] * values[0]) <= MATCH * np.abs(values)).all(axis=0)

    # A row outside the blocks may read ⟨A, X⟩. Variables in any other row are not X's.
    outside = G.where(~inside)
    alone = fits & diagonal
    alone &= np.bincount(positions[alone], minlength=layout.size).take(positions, mode="clip") == 1
    marked = np.zeros(n, bool)
    marked[columns[alone]] = True
    reads = np.zeros(program.b.size, bool)
    reads[outside.row[marked.take(outside.column)]] = True
    reads[program.psd_rows[0].start :] = False
    marked[:] = False
    marked[outside.column[~reads.take(outside.row)]] = True
    fits &= ~marked.take(columns)
    columns, positions = columns[fits], positions[fits]
    if scales.min() <= 0 or not np.bincount(positions, minlength=layout.size).all():
        raise NoMatch("the PSD blocks do not share a matrix that is free in every entry")

    place = np.full(n, -1)
    place[columns] = np.arange(columns.size)
    readers = outside._replace(column=place.take(outside.column))
    rest = G._replace(row=slots).where(inside & (place.take(G.column) < 0))
    rest = rest._replace(value=rest.value / scales.take(rest.row // layout.size))
    coefficients = values[0, fits]
    return Group(
        list(members), layout, rows, scales, columns, positions, coefficients, rest,
        readers.where(readers.column >= 0),
    )  # fmt: skip


def _aligned(keys: Indices, reference: Indices) -> Indices:
    """The positions in a block of the first block's entries, where it is permuted."""
    layout = triangle(keys.size)
    if np.count_nonzero(keys != reference) < 2:
        return np.arange(layout.size)
    index = np.empty_like(keys)
    index[np.argsort(reference, kind="stable")] = np.argsort(keys, kind="stable")
    return layout.position[index[layout.row], index[layout.column]]


def read(group: Group, program: Program) -> BlockData:
    """Take A, α, y and β from the program, or raise `NoMatch`."""
    layout, rest, count = group.layout, group.rest, len(group.cones)
    if program.curved.take(group.columns).any():
        raise NoMatch("the shared matrix is in the quadratic part of the objective")
    constants = program.b.take(group.rows) / group.scales[:, None]
    block, position = np.divmod(rest.row, layout.size)
    used = np.count_nonzero(constants, axis=0) > 0
    used[position] = True
    i, j = layout.row[used], layout.column[used]
    touches = np.bincount(np.concatenate([i, j[i != j]]), minlength=layout.order)
    borders = (touches == i.size).nonzero()[0]
    if not borders.size:
        raise NoMatch("the PSD blocks hold more than a shared matrix and one row and column")
    border = int(borders[-1])
    order = np.append(np.delete(np.arange(layout.order), border), border)
    edge, corner = layout.position[border].take(order[:-1]), layout.position[border, border]

    weights = _functional(group, program)
    value = int((group.positions == corner).argmax())
    if not weights[corner]:
        raise NoMatch("the corner of the shared matrix is not in the objective")
    moments = layout.unpack(weights / weights[corner])
    if border != layout.order - 1:
        moments = moments[np.ix_(order, order)]

    # The borders, with their constants, must be multiples of one vector.
    asset = np.full(layout.size, -1)
    asset[edge] = np.arange(edge.size)
    at_edge, n = position != corner, program.q.size
    cells = asset.take(position[at_edge]) * n + rest.column[at_edge]
    cells, table = Entries(block[at_edge], cells, rest.value[at_edge]).compact(count)
    table = np.concatenate([table, constants.take(edge, axis=1)], axis=1)
    if not table.any():
        raise NoMatch("the PSD blocks hold no weights")
    top, pivot = np.divmod(np.abs(table[:, : cells.size or None]).argmax(), cells.size or edge.size)
    shape = table[top] / (table[top, pivot] or 1.0)
    if (np.abs(table - table[:, pivot, None] * shape) > MATCH * np.abs(table)).any():
        raise NoMatch("the last columns of the PSD blocks are not multiples of one vector")

    own = Entries(
        np.arange(count),
        np.full(count, group.columns[value]),
        np.full(count, group.coefficients[value]),
    )
    return BlockData(
        order,
        moments,
        value,
        table[:, pivot] * np.sqrt(2),
        Entries(*np.divmod(cells, n), shape[: cells.size]),
        shape[cells.size :],
        Entries.join([rest._replace(row=block).where(~at_edge), own]),
        constants[:, corner],
    )


def _functional(group: Group, program: Program) -> Floats:
    """A, packed and up to a factor: the one way in which the objective and other rows read X."""
    views = [program.q.take(group.columns)]
    if group.readers.row.size:
        _, table = Entries(group.readers.column, group.readers.row, group.readers.value).compact(
            group.columns.size
        )
        views += list(table.T)
    views = [view / group.coefficients for view in views if view.any()]
    if not views:
        raise NoMatch("the shared matrix is not in the objective")
    pivot = np.abs(views[0]).argmax()
    shape = views[0] / views[0][pivot]
    if any((np.abs(view - view[pivot] * shape) > MATCH * np.abs(view)).any() for view in views[1:]):
        raise NoMatch("the shared matrix is in further constraints")
    size = group.layout.size
    weights = np.bincount(group.positions, shape, size) / np.bincount(group.positions, None, size)
    skew = np.abs(shape - weights.take(group.positions))
    # Measured against each entry's own row and column, since the corner dwarfs small returns.
    roots = np.sqrt(np.abs(weights.take(group.layout.position.diagonal())))
    sizes = roots.take(group.layout.row) * roots.take(group.layout.column)
    if largest(skew) and (skew > NOISE * sizes.take(group.positions)).any():
        raise NoMatch("Σ is not symmetric")
    return weights
