"""A checked model with some of its arguments replaced."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.arguments.given import Given
from cvxdrport.model.arguments.keywords import KEYWORDS, Shape
from cvxdrport.model.errors import InfeasibleError
from cvxdrport.model.inputs import READERS, Inputs, Reader, limits_of, read_inputs, readers_of
from cvxdrport.model.terms.term import Limit


class Changes:
    """Reads only the terms whose arguments change. `arguments` are those that made `inputs`."""

    def __init__(self, inputs: Inputs, arguments: Mapping[str, Any] | None) -> None:
        self._inputs, self._arguments = inputs, arguments
        self.aligner = Aligner(inputs.mean.size, inputs.assets)

    @property
    def inputs(self) -> Inputs:
        """As in the constructor, a model without labels takes the first that it is given."""
        if self._inputs.assets is not self.aligner.assets:
            self._inputs = replace(self._inputs, assets=self.aligner.assets)
        return self._inputs

    @cached_property
    def given(self) -> Given:
        """The model's own arguments, with the limits on assets aligned once."""
        if self._arguments is None:
            raise ValueError(
                "This model was stored by an earlier release, which did not keep its arguments. "
                "To change more than its mean, build it again with RobustPortfolio."
            )
        inputs = self.inputs
        own = {"mean": inputs.mean, "previous_weights": inputs.previous, "radius": inputs.radius}
        values = dict.fromkeys(KEYWORDS) | dict(self._arguments) | own
        given = Given(values, self.aligner, inputs.root.parts)
        for name in READERS:
            if given.has(name) and KEYWORDS[name].shape in (Shape.PER_ASSET, Shape.WEIGHTS):
                values[name] = given[name]
        return given

    @cached_property
    def _limits(self) -> dict[Reader, tuple[Limit, ...]]:
        return {read: limits_of(read, self.given) for read in readers_of(self.given)}

    def apply(self, changed: Mapping[str, Any]) -> Inputs:
        """The model that the constructor would make with these arguments in place of its own."""
        if changed.get("mean", 0.0) is None:
            raise ValueError("mean is None. Give a forecast for each asset.")
        if changed.keys() == {"mean"}:
            return self.inputs.with_mean(Given(changed, self.aligner)["mean"])
        given = Given({**self.given.values, **changed}, self.aligner, self.given.risk_model)
        # Without a benchmark or `relax`, other limits may no longer be valid.
        is_removal = any(value is None for value in changed.values())
        again = self._limits.keys() if is_removal else set(map(READERS.get, changed))
        known = {read: limits for read, limits in self._limits.items() if read not in again}
        found = read_inputs(given["mean"], self.inputs.root, given, known)
        return replace(found, dates=self.inputs.dates)


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Begin the message of an error in the arguments with what they belong to."""
    try:
        yield
    except InfeasibleError:
        raise
    except (ValueError, TypeError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In {what}: {error}") from None
