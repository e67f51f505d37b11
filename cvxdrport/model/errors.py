"""The errors of a model that has no solution."""

ADVICE = "To get a portfolio all the same, list the limits that may give way in relax (--relax)."


class InfeasibleError(ValueError):
    """No portfolio meets all the constraints.

    Attributes
    ----------
    conflict : list of str
        Constraints that cannot hold together, named as in `Result.shadow_prices`.
    """

    def __init__(self, message: str, conflict: list[str] | None = None) -> None:
        super().__init__(message)
        self.conflict = conflict or []


class UnboundedError(ValueError):
    """The worst-case utility grows without limit, so there is no best portfolio."""
