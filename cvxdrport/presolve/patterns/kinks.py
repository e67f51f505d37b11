"""Variables that only lines in one argument bound below, and that so equal the lines' maximum.

This is what CVXPY makes of `abs`, `norm1`, `pos`, `neg`, `maximum` and `sum_largest`. In the
objective, and in a constraint on a sum of them, such a variable becomes hinges. A row that has just
one becomes a row for each of its lines, which also opens up nested kinks for the next round.
"""

import numpy as np

from cvxdrport._inputs.checks import Indices, Mask
from cvxdrport.presolve.draft import NONNEG, ZERO, ProgramDraft, are_few_sums
from cvxdrport.presolve.patterns.kink_records import (
    Composition,
    Envelopes,
    Expansion,
    Kinked,
    SameEnvelope,
    SquaresAsHinges,
)
from cvxdrport.presolve.patterns.lines import (
    Candidates,
    Lines,
    candidates,
    corners,
    envelope,
    extents,
)
from cvxdrport.presolve.reduction import Usage
from cvxdrport.solver.linalg.entries import Entries, marks, runs, some
from cvxdrport.solver.precision import MATCH


def match(draft: ProgramDraft) -> bool:
    """One round. Say whether any variable was replaced."""
    if (found := candidates(draft)) is None:
        return False
    chosen = found.chosen
    hull = envelope(found.lines.at(chosen.take(found.lines.owner)))
    chosen &= np.bincount(hull.owner, minlength=draft.n) > 1
    _keep_composable(draft, found, hull)
    in_sums = _keep_few_sums(draft, found)
    if not some(chosen):
        return False
    hull = hull.at(chosen.take(hull.owner))
    if np.count_nonzero(own := chosen.take(found.lines.owner)) > 2 * np.count_nonzero(chosen):
        draft.record(SameEnvelope(found.lines.at(own), hull.row))
    _replace(draft, found, Envelopes.of(hull), in_sums)
    return True


def _keep_composable(draft: ProgramDraft, found: Candidates, hull: Lines) -> None:
    """A variable that has hinges or a square must be a V, on which those only rise."""
    hinges, squared = draft.hinges.at(draft.hinges_on(found.chosen)), draft.P.row
    if not (hinges.row.size or some(found.chosen.take(squared))):
        return
    starts, lengths = extents(hull)
    left = starts[lengths == 2]
    left = left[(hull.slope[left] <= 0) & (hull.slope[left + 1] >= 0)]
    vertex, room = np.full((2, draft.n), np.nan)
    vertex[hull.owner[left]] = hull.slope[left] * corners(hull, left) + hull.intercept[left]
    room[hull.owner[left]] = MATCH * np.abs(hull.intercept[left])
    vertex[found.sign < 0] = np.nan
    above, room_of = hinges.knot - vertex.take(hinges.column), room.take(hinges.column)
    fits = (above >= -room_of) & ((hinges.fall == 0) | (above <= room_of))
    found.chosen[hinges.column[~fits]] = False
    found.chosen[squared] &= np.abs(vertex.take(squared)) <= room.take(squared)


def _keep_few_sums(draft: ProgramDraft, found: Candidates) -> Mask:
    """Which rows become constraints on sums of hinges. Variables that would make too many stay."""
    chosen, m, hinged = found.chosen, draft.m, draft.hinged()
    row, column, _ = found.pushing.in_columns(chosen)
    if not row.size:
        return hinged
    counts = np.bincount(row, minlength=m)
    # Of two in one row, such as an asset's purchase and sale, one waits for the next round.
    last = np.full(m, -1)
    np.maximum.at(last, row, column)
    chosen[last[(counts == 2) & ~hinged]] = False
    in_sums = hinged | (counts > 2)
    counts += np.bincount(draft.hinges.row[draft.live] + 1, minlength=m + 1)[1:]
    if are_few_sums(counts[in_sums]):
        return in_sums
    chosen[column[(in_sums & ~hinged).take(row)]] = False
    return hinged


def _replace(draft: ProgramDraft, found: Candidates, hull: Envelopes, in_sums: Mask) -> None:
    owners, n = hull.owners, draft.n
    place = np.zeros(n, np.intp)
    place[owners] = np.arange(owners.size)
    pushing = found.pushing.in_columns(found.chosen)
    summed, lone = pushing.in_rows(in_sums), pushing.in_rows(~in_sums)
    others = draft.G.in_rows(marks(lone.row, draft.m)).in_columns(~found.chosen)
    arguments, users = _arguments(draft, found, owners), place.take(summed.column)

    draft.assume(columns=owners)
    composition = _composition(draft, hull, place)
    expansion = _expansion(draft, hull, arguments, lone, place.take(lone.column), others)
    usage, sign, named = Usage(owners, summed), found.sign.take(owners), arguments >= n
    draft.record(Kinked(hull, sign, arguments, named, usage, users, composition, expansion))
    if summed.row.size and np.count_nonzero(hull.linear):
        slopes = -np.abs(summed.value) * hull.linear.take(users)
        draft.add_entries(Entries(summed.row, arguments.take(users), slopes))
    lines = found.lines.row[found.chosen.take(found.lines.owner)]
    draft.remove(np.concatenate([lines, lone.row]), owners)


def _arguments(draft: ProgramDraft, found: Candidates, owners: Indices) -> Indices:
    """Each owner's argument. One of several entries is given a variable and an equality."""
    n, m, arguments = draft.n, draft.m, found.argument.take(owners)
    if some(long := arguments >= n):
        sources, which = np.unique(arguments[long] - n, return_inverse=True)
        new, rows = draft.add_columns(sources.size), draft.add_rows(ZERO, sources.size)
        row, column, value = found.rest.in_rows(marks(sources, m))
        defined = Entries(rows.take(sources.searchsorted(row)), column, value)
        draft.G = Entries.join([draft.G, defined, Entries(rows, new, -np.ones(new.size))])
        arguments[long] = new.take(which)
    return arguments


def _composition(draft: ProgramDraft, hull: Envelopes, place: Indices) -> Composition | None:
    """Take the hinges and squares of the owners out of the draft."""
    is_owner = marks(hull.owners, draft.n)
    if some(squared := is_owner.take(draft.P.row)):
        draft.record(SquaresAsHinges(draft.P.column[squared], draft.P.value[squared]))
        draft.P = draft.P.where(~squared)
    if not (outer := draft.hinges_on(is_owner)).size:
        return None
    draft.live[outer] = False
    return Composition(outer, place.take(draft.hinges.column.take(outer)))


def _expansion(
    draft: ProgramDraft,
    hull: Envelopes,
    arguments: Indices,
    lone: Entries,
    users: Indices,
    others: Entries,
) -> Expansion | None:
    """Write each row that has one owner, and `others` beside it, once for each of its lines."""
    if not lone.row.size:
        return None
    source, line = runs(hull.starts[users], hull.lengths[users])
    rows, weights = draft.add_rows(NONNEG, line.size), np.abs(lone.value).take(source)
    first, copies = np.zeros((2, draft.m), np.intp)
    copies[lone.row] = hull.lengths.take(users)
    first[lone.row] = rows[0] + copies[lone.row].cumsum() - copies[lone.row]
    entry, row = runs(first.take(others.row), copies.take(others.row))
    own = Entries(rows, arguments[users[source]], -weights * hull.lines.slope.take(line))
    draft.add_entries(others.at(entry)._replace(row=row), own)
    return Expansion(rows, lone.row.take(source), line, weights)
