"""The entries of G that go through presolve untouched, such as a mean or a covariance's root."""

from functools import cached_property

import numpy as np

from cvxdrport._inputs.checks import Indices, Mask
from cvxdrport.presolve.draft import ProgramDraft
from cvxdrport.presolve.reduction import Outdated
from cvxdrport.solver.linalg.entries import Entries, patched, some


class UntouchedEntries:
    """Copies new values of those entries to a finished draft."""

    def __init__(self, draft: ProgramDraft) -> None:
        self.draft = draft

    def update(self, G: Entries) -> tuple[bool, bool]:
        """Take the values of G, which has the pattern of the draft's program.

        Say whether the draft's G has changed, and whether its tails have. Raise `Outdated` if a
        value is new that a reduction has used.
        """
        draft = self.draft
        if not some(changed := G.value != draft.program.G.value):
            return False, False
        places, used = self._places
        if some(changed & used):
            raise Outdated
        moved = [some(changed.take(source)) for _, source in places]
        parts = [draft.G, *(tail.entries for tail in draft.tails())]
        draft.G, *tails = (
            part.valued(patched(part.value, own, G.value.take(source))) if new else part
            for part, (own, source), new in zip(parts, places, moved, strict=True)
        )
        for tail, entries in zip(draft.tails(), tails, strict=True):
            tail.entries = entries
        return moved[0], any(moved[1:])

    @cached_property
    def _places(self) -> tuple[list[tuple[Indices, Indices]], Mask]:
        """For the draft's G and each tail, the untouched entries' places there and in the program.

        Then comes the mask of the program's other entries.
        """
        draft, source = self.draft, self.draft.program.G
        keys = source.keys()
        order = keys.argsort(kind="stable")
        keys = keys.take(order)

        def in_program(entries: Entries) -> tuple[Indices, Mask]:
            at = keys.searchsorted(entries.keys()).clip(max=keys.size - 1)
            return order.take(at), keys.take(at) == entries.keys()

        free, used, places = np.ones(keys.size, bool), np.ones(keys.size, bool), []
        for entries in draft.used:
            at, there = in_program(entries)
            free[at[there]] = False
        for entries in (draft.G, *(tail.entries for tail in draft.tails())):
            at, there = in_program(entries)
            own = (there & free.take(at) & (source.value.take(at) == entries.value)).nonzero()[0]
            places.append((own, at.take(own)))
            used[at.take(own)] = False
        return places, used
