"""The public `Account`: the shares and the cash that are held."""

import warnings
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cvxdrport._inputs.checks import Floats, as_floats, finite, reject
from cvxdrport._inputs.labels import among, labelled, listing, require_unique
from cvxdrport.data.messages import DataWarning

# A price seldom moves by this factor between a statement and the orders. A split moves it by 1.5 or
# more, and a change from pence to pounds by 100.
PRICE_GAP = 1.4


class Account:
    """The shares and the cash in an account, from which `Result.orders` trades.

    Parameters
    ----------
    shares : dict, Series or array_like
        The number of shares of each asset, which may be fractional, and is negative for a short
        position. An array follows the order of the model's assets.
    cash : float
        The cash, in the currency of the prices. It is negative for a loan.

    Attributes
    ----------
    shares : Series or ndarray
    cash : float

    Examples
    --------
    >>> account = Account({"Oil": 30, "Coal": 10}, cash=100.0).deposit(400)
    >>> account.weights({"Oil": 10, "Coal": 20, "Gold": 5}, assets=["Oil", "Gold"]).to_dict()
    {'Oil': 0.3, 'Gold': 0.0}
    """

    def __init__(self, shares: ArrayLike | Mapping[Any, float], cash: float = 0.0) -> None:
        given = labelled(shares)
        self.shares: Any = finite(given, "shares", 1)
        if isinstance(given, pd.Series):
            require_unique(given.index, "shares")
            self.shares = pd.Series(self.shares, given.index, name="shares")
            self.shares.attrs = given.attrs
        self.cash = float(finite(cash, "cash", 0))

    def deposit(self, amount: float) -> "Account":
        """A new account with `amount` more cash. A negative amount is a withdrawal."""
        return Account(self.shares, self.cash + float(finite(amount, "amount", 0)))

    def weights(
        self, prices: ArrayLike | Mapping[Any, float], assets: Iterable[Any] | None = None
    ) -> Any:
        """Each holding's share of the account's whole value, for `previous_weights`.

        Parameters
        ----------
        prices : dict, Series or array_like
            The price of a share of everything that is held. Labelled prices may cover more.
        assets : list, optional
            The model's assets. Those that are not held get 0. Holdings outside them are left out
            of the weights but count towards the value, because `Result.orders` sells them.

        Returns
        -------
        Series or ndarray
            An array if neither the account nor `assets` has labels.

        Raises
        ------
        ValueError
            If a holding has no price, or the account's value is not positive.

        Warns
        -----
        DataWarning
            If a price is far from the one in the file from which the account was read.
        """
        names = None if assets is None else pd.Index(list(assets))
        if names is not None:
            require_unique(names, "assets")
        valued = Valuation(self, prices, names)
        weights = valued.shares * valued.prices / valued.total
        if valued.assets is None:
            return weights
        if doubt := other_prices(self, valued.assets, valued.prices):
            warnings.warn(doubt, DataWarning, stacklevel=2)
        found = pd.Series(weights, valued.assets, name="weight")
        return found if names is None else found.iloc[: len(names)]

    def __getstate__(self) -> dict[str, Any]:
        return {"format": 1, "shares": self.shares, "cash": self.cash}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.shares, self.cash = state["shares"], state["cash"]

    def __repr__(self) -> str:
        return f"<Account: {np.count_nonzero(self.shares)} holdings and {self.cash:,.2f} in cash>"


class Valuation:
    """An account at given prices.

    `shares` and `prices` follow `assets`: the ones that were asked for, and then any others that
    are held. An asset that is not held has a price of 0. `total` includes the cash.
    """

    def __init__(self, account: Account, prices: Any, assets: pd.Index | None) -> None:
        self.assets, self.shares = _in_order(account.shares, assets)
        prices = labelled(prices)
        if isinstance(prices, pd.Series):
            quotes = self._by_label(prices)
        else:
            quotes = self._by_position(prices, assets)
        held = self.shares != 0
        like = None if self.assets is None else SimpleNamespace(axes=[self.assets])
        faulty = held & ~((quotes > 0) & np.isfinite(quotes))
        reject(faulty, quotes, "prices", "must be positive for all that is held", like=like)
        self.prices = np.where(held, quotes, 0.0)
        self.total = float(self.shares @ self.prices + account.cash)
        if self.total <= 0:
            raise ValueError(
                f"The account is worth {self.total:,.2f} at these prices, of which "
                f"{account.cash:,.2f} is cash, so it has no weights. Withdraw less, or add cash."
            )

    def _by_label(self, prices: pd.Series) -> Floats:
        if self.assets is None:
            raise ValueError(
                "prices has labels, but the account's shares have none to match them with. "
                "Give the shares as a dict or a Series."
            )
        held = self.shares != 0
        if not (prices.index.is_unique and prices.dtype.kind == "f"):
            # Only the prices of what is held need to be valid.
            prices = prices[among(prices.index, self.assets[held])]
            require_unique(prices.index, "prices")
        places = prices.index.get_indexer(self.assets)
        if (lacking := held & (places < 0)).any():
            raise ValueError(
                f"prices lacks {listing(self.assets[lacking])}, which the account holds. Every "
                "holding needs a price, also one that is outside the model and will be sold. If "
                "the broker spells a ticker differently, pass assets=prices.index to read_account."
            )
        return np.append(as_floats(prices.to_numpy(), "prices", 1), 0.0)[places]

    def _by_position(self, prices: Any, assets: pd.Index | None) -> Floats:
        quotes = as_floats(prices, "prices")
        if quotes.ndim == 1 and assets is not None and self.assets.size > assets.size:
            raise ValueError(
                f"The account also holds {listing(self.assets[assets.size :])}, so prices needs "
                "labels. Give it as a dict or a Series."
            )
        if quotes.shape != self.shares.shape:
            hint = " Of a table, take the last row." if quotes.ndim == 2 else ""
            raise ValueError(
                f"prices has shape {quotes.shape}, but needs one number for each of "
                f"{self.shares.size} assets.{hint}"
            )
        return quotes


def other_prices(account: Account, assets: pd.Index, prices: Floats) -> str:
    """What to say if the prices of holdings are far from those in the account's file."""
    if not (stated := getattr(account.shares, "attrs", {}).get("prices")):
        return ""
    far = {
        asset: price
        for asset, price in zip(assets.tolist(), prices.tolist(), strict=True)
        if price and not 1 / PRICE_GAP < price / stated.get(asset, price) < PRICE_GAP
    }
    if not far:
        return ""
    asset, price = next(iter(far.items()))
    return (
        f"The prices of {listing(far)} do not match the values in the account's file: "
        f"{asset!r} has a price of {price:,.6g}, but the file values a share at "
        f"{stated[asset]:,.6g}. Check for a split since the file was exported, or for "
        "another currency."
    )


def _in_order(shares: Any, assets: pd.Index | None) -> tuple[Any, Floats]:
    """`assets` followed by the other holdings, and the shares of each."""
    if not isinstance(shares, pd.Series):
        if assets is not None and shares.size != assets.size:
            raise ValueError(
                f"The account lists the shares of {shares.size} assets, but there are "
                f"{assets.size} assets. Give a number of shares for each asset, or label them "
                "with a dict or a Series."
            )
        return assets, shares
    if assets is None:
        return shares.index, shares.to_numpy()
    places, values = assets.get_indexer(shares.index), shares.to_numpy()
    known, found = places >= 0, np.zeros(assets.size)
    found[places[known]] = values[known]
    if not (others := ~known & (values != 0)).any():
        return assets, found
    return assets.append(shares.index[others]), np.append(found, values[others])
