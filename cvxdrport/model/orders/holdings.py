"""What orders start from: the shares that are held, and their prices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxdrport._inputs.checks import Floats, Mask, positive, reject
from cvxdrport._inputs.labels import among, axis_labels, labelled, listing
from cvxdrport.model.arguments.aligner import Aligner
from cvxdrport.model.inputs import Inputs

if TYPE_CHECKING:
    from cvxdrport.data.account import Account


@dataclass(frozen=True)
class Holdings:
    """What the orders start from: the model's assets, and then any others that are held.

    `exact` says that the shares come from an account, and were not worked out from weights.
    """

    assets: Any
    shares: Floats
    prices: Floats
    cash: float
    value: float
    exact: bool

    @property
    def weights(self) -> Floats:
        return self.shares * self.prices / self.value

    def names(self, which: Mask) -> str:
        return listing(which.nonzero()[0].tolist() if self.assets is None else self.assets[which])


def read_holdings(inputs: Inputs, prices: Any, value: Any) -> Holdings:
    """For the arguments of `Result.orders`, where `value` is a number or an account."""
    quotes = per_asset(inputs, prices, "prices", False)
    if not isinstance(value, int | float):
        # Accounts need pandas, which a model on arrays does not import.
        from cvxdrport.data.account import Account

        if isinstance(value, Account):
            return of_account(inputs, prices, quotes, value)
    value = positive(value, "value")
    cash = (1 - float(inputs.previous.sum())) * value
    return Holdings(inputs.assets, inputs.previous * value / quotes, quotes, cash, value, False)


def of_account(inputs: Inputs, prices: Any, quotes: Floats, account: "Account") -> Holdings:
    """`quotes` are the checked prices of the model's assets."""
    from cvxdrport.data.account import Account, Valuation

    if inputs.assets is None:
        if axis_labels(account.shares) is not None and len(account.shares):
            raise _unlabelled_model("The account")
        if not len(account.shares):
            account = Account(np.zeros(quotes.size), account.cash)
        if account.shares.size != quotes.size:
            raise ValueError(
                f"The account lists the shares of {account.shares.size} assets, but the model has "
                f"{quotes.size} assets. Give a number of shares for each asset."
            )
    valued = Valuation(account, prices, inputs.assets)
    quotes = np.append(quotes, valued.prices[quotes.size :])
    return Holdings(valued.assets, valued.shares, quotes, account.cash, valued.total, True)


def _unlabelled_model(name: str) -> ValueError:
    return ValueError(
        f"{name} has labels, but the model has none to match them with. "
        "Build the model from labelled returns or a labelled mean."
    )


def per_asset(inputs: Inputs, value: Any, name: str, scalar: bool, zero: bool = False) -> Floats:
    """Positive numbers, or also `zero`. Labelled ones may cover more assets than the model has."""
    if np.ndim(value := labelled(value)) == 2:
        raise ValueError(f"{name} is a table. Give its last row, as {name}.iloc[-1].")
    if (labels := axis_labels(value)) is not None and np.ndim(value) == 1:
        if inputs.assets is None:
            raise _unlabelled_model(name)
        value = value[among(labels, inputs.assets)]
    numbers = Aligner(inputs.mean.size, inputs.assets).vector(value, name, scalar=scalar)
    if (bad := numbers < 0 if zero else numbers <= 0).any():
        rule = "must not be negative" if zero else "must be positive"
        reject(bad, numbers, name, rule, like=inputs.labelled(numbers, name))
    return numbers
