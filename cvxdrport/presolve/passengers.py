"""The entries of G that go through presolve untouched, such as a mean or a covariance's root."""

from functools import cached_property

import numpy as np

from cvxdrport._checks import Indices, Mask
from cvxdrport.presolve.draft import Draft, Outdated
from cvxdrport.solver.linalg.entries import Entries, patched, some


class Passengers:
    """Carries new values of those entries to a finished draft."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft

    def board(self, G: Entries) -> tuple[bool, bool]:
        """Take the values of G, which has the pattern of the draft's program.

        Says whether the draft's G has changed, and whether its tails have. Raises `Outdated` if a
        value is new that a pattern has used.
        """
        draft = self.draft
        if not some(changed := G.value != draft.program.G.value):
            return False, False
        seats, used = self._seats
        if some(changed & used):
            raise Outdated
        moved = [some(changed.take(source)) for _, source in seats]
        parts = [draft.G, *(tail.entries for tail in draft.tails())]
        draft.G, *tails = (
            part.valued(patched(part.value, own, G.value.take(source))) if new else part
            for part, (own, source), new in zip(parts, seats, moved, strict=True)
        )
        for tail, entries in zip(draft.tails(), tails, strict=True):
            tail.entries = entries
        return moved[0], any(moved[1:])

    @cached_property
    def _seats(self) -> tuple[list[tuple[Indices, Indices]], Mask]:
        """The passengers' places in G and each tail, and in the program; and all other entries."""
        draft, source = self.draft, self.draft.program.G
        keys = source.keys()
        order = keys.argsort(kind="stable")
        keys = keys.take(order)

        def found(entries: Entries) -> tuple[Indices, Mask]:
            at = keys.searchsorted(entries.keys()).clip(max=keys.size - 1)
            return order.take(at), keys.take(at) == entries.keys()

        free, used, seats = np.ones(keys.size, bool), np.ones(keys.size, bool), []
        for entries in draft.held:
            at, there = found(entries)
            free[at[there]] = False
        for entries in (draft.G, *(tail.entries for tail in draft.tails())):
            at, there = found(entries)
            own = (there & free.take(at) & (source.value.take(at) == entries.value)).nonzero()[0]
            seats.append((own, at.take(own)))
            used[at.take(own)] = False
        return seats, used
