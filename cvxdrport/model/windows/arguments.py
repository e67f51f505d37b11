"""From the arguments of `from_returns` to those of the constructor, for a window of returns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cvxdrport._inputs.checks import Mask
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.arguments.keywords import KEYWORDS
from cvxdrport.model.inputs import Inputs
from cvxdrport.model.moments.estimation import Estimation
from cvxdrport.model.moments.past import Past
from cvxdrport.model.moments.radius import auto_radius, is_auto
from cvxdrport.model.windows.varying import Argument


class WindowArguments:
    """`from_returns` takes its one window through this, and a `Mandate` each of its many.

    Attributes
    ----------
    estimation : gives each window's mean and covariance.
    values : the other arguments, without a radius of "auto".
    varying : those of them that change from window to window.
    """

    def __init__(self, aligner: Aligner, arguments: Mapping[str, Any]) -> None:
        self.assets, self.values = aligner.assets, dict(arguments)
        moments = [self.values.pop(name) for name in ("covariance", "halflife", "factors", "mean")]
        self.estimation = Estimation(aligner, *moments)
        self.has_auto_radius = is_auto(self.values["radius"])
        if self.has_auto_radius:
            self.values["radius"] = 0.0
        # A subclass of `RobustPortfolio` may take further arguments.
        known = [Argument.of(name, each) for name, each in self.values.items() if name in KEYWORDS]
        self.varying = {each.name: each for each in known if each.varies}

    def at(self, past: Past, absent: Mask) -> dict[str, Any]:
        """`values` for this window, stated for all assets."""
        assets = past.assets if self.assets is None else self.assets
        found = {name: each.at(past, assets, absent) for name, each in self.varying.items()}
        return self.values | found

    def with_radius(self, inputs: Inputs, past: Past) -> Inputs:
        """The window's model with the radius that "auto" stands for, if that was given."""
        if not self.has_auto_radius:
            return inputs
        return replace(inputs, radius=auto_radius(inputs.root, len(past)))
