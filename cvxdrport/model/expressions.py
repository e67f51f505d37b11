"""Linear constraints written as text. They are parsed, never evaluated."""

import difflib
import math
import re
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any, NamedTuple, NoReturn

from cvxdrport._checks import finite
from cvxdrport._labels import axis_labels, labelled, listing

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(\s*%)?")
_SYMBOL = re.compile(r"<=|>=|==|[=≤≥<>+\-−*/()]")
_QUOTED = re.compile(r"""`([^`]*)`|'([^']*)'|"([^"]*)\"""")
_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "==", "−": "-"}
_RELATIONS = ("<=", ">=", "==")
_DEEPEST = 50

# Coefficients by asset position. The constant's key is None.
Form = dict[int | None, float]

_QUOTER = reprlib.Repr()
_QUOTER.maxstring = _QUOTER.maxother = 120


class ParsedLimit(NamedTuple):
    """lower ≤ Σ coefficients[i] · weights[i] ≤ upper."""

    name: str
    coefficients: dict[int, float]
    lower: float
    upper: float


def vocabulary(assets: Any, groups: Mapping[Any, Iterable[Any]] | None) -> dict[str, Form]:
    """What each asset's and each group's name stands for."""
    if assets is None:
        raise ValueError(
            "constraints and groups refer to assets by name, but this model has no labels. "
            "Pass mean as a pandas Series, or use D and d."
        )
    if groups is not None and not isinstance(groups, Mapping):
        raise TypeError("groups must map names to lists of assets, as in {'Energy': ['Oil']}.")
    positions = {asset: position for position, asset in enumerate(assets)}
    names: dict[str, Form] = {}
    for asset, position in positions.items():
        if names.setdefault(str(asset).strip(), {position: 1.0}) != {position: 1.0}:
            raise ValueError(f"Two assets are both spelled {str(asset).strip()!r}. Rename one.")
    for group, listed in (groups or {}).items():
        if str(group).strip() in names:
            raise ValueError(f"groups has {group!r}, which is also an asset or group. Rename it.")
        names[str(group).strip()] = _exposures(listed, positions, f"groups[{group!r}]")
    return names


def _exposures(listed: Any, positions: dict[Any, int], name: str) -> Form:
    """A group's coefficients: 1 for each of a list of assets, or the numbers given by asset."""
    mapped = isinstance(listed, Mapping)
    # The keys of `dict.fromkeys` are a list.
    if not (mapped and all(value is None for value in listed.values())):
        listed = labelled(listed)
    if (
        isinstance(listed, str)
        or not isinstance(listed, Iterable)
        or getattr(listed, "ndim", 1) > 1
    ):
        raise TypeError(
            f"{name} must be a list of assets, or a dict or Series of their exposures, got "
            f"{_short(listed)}."
        )
    labels = axis_labels(listed)
    if labels is None or (not mapped and _lists_assets(listed, positions)):
        members, numbers = list(listed), None
    else:
        members, numbers = list(labels), finite(listed, name, 1).tolist()
    if not members:
        raise ValueError(f"{name} is empty. Give it at least one asset.")
    if unknown := [member for member in members if member not in positions]:
        raise ValueError(f"{name} has unknown assets {listing(unknown)}.")
    if len(set(members)) < len(members):
        twice = {member for member in members if members.count(member) > 1}
        raise ValueError(f"{name} has duplicate assets {listing(twice)}.")
    places = [positions[member] for member in members]
    return dict(zip(places, numbers or [1.0] * len(places), strict=True))


def _lists_assets(series: Any, positions: dict[Any, int]) -> bool:
    """Whether a Series holds names of assets, as a column of tickers does, and not numbers."""
    if series.dtype.kind in "iu":
        # Assets may be named by integers.
        keyed = all(label in positions for label in series.index)
        return not keyed and all(value in positions for value in series)
    return series.dtype.kind not in "fb" and not any(isinstance(v, Number) for v in series)


def parse(texts: Iterable[str], names: dict[str, Form]) -> list[ParsedLimit]:
    """The limits in `texts`. A chain such as "0.1 <= Oil <= 0.2" gives one for each link."""
    longest = max(map(len, names))
    limits: list[ParsedLimit] = []
    for text in texts:
        if not isinstance(text, str):
            raise TypeError(
                f"constraints must be strings such as 'Oil <= 0.1', got {_short(text)}."
            )
        limits += _Parser(text, names, longest).limits()
    return limits


def _short(value: object) -> str:
    """The start and the end of what a message quotes."""
    return _QUOTER.repr(value)


class _Parser:
    def __init__(self, text: str, names: dict[str, Form], longest: int) -> None:
        self.text, self.names, self.longest = text, names, longest
        self.position = 0

    def fail(self, problem: str) -> NoReturn:
        raise ValueError(f"Cannot read the constraint {_short(self.text)}: {problem}.")

    def limits(self) -> list[ParsedLimit]:
        limits, start, left = [], 0, self.sum(0)
        while True:
            relation = self.accept(*_RELATIONS)
            if relation is None:
                break
            middle = self.position
            right = self.sum(0)
            name = self.text[start : self.position].strip()
            limits.append(self.limit(name, left, relation, right))
            start, left = middle, right
        if strict := self.accept("<", ">"):
            self.fail(f"write {strict}= in place of {strict}")
        if rest := self.text[self.position :].strip():
            self.fail(f"expected +, -, *, /, <=, >= or == before {_short(rest)}")
        if not limits:
            self.fail("it needs <=, >= or ==")
        return limits

    def limit(self, name: str, left: Form, relation: str, right: Form) -> ParsedLimit:
        # "0.1 <= Oil" is read as "Oil >= 0.1", so that its shadow price refers to the 0.1.
        if set(left) == {None}:
            left, right = right, left
            relation = {"<=": ">=", ">=": "<="}.get(relation, relation)
        if set(left) == {None}:
            self.fail("it compares numbers only")
        form = _combine(left, right, -1.0)
        if not all(map(math.isfinite, form.values())):
            self.fail("its numbers overflow")
        level = -form.pop(None, 0.0)
        coefficients = {key: value for key, value in form.items() if key is not None and value}
        lower = -math.inf if relation == "<=" else level
        return ParsedLimit(name, coefficients, lower, math.inf if relation == ">=" else level)

    def accept(self, *symbols: str) -> str | None:
        self.skip_spaces()
        found = _SYMBOL.match(self.text, self.position)
        symbol = found and _SPELLINGS.get(found[0], found[0])
        if found is None or symbol not in symbols:
            return None
        self.position = found.end()
        return symbol

    def skip_spaces(self) -> None:
        while self.text[self.position : self.position + 1].isspace():
            self.position += 1

    def sum(self, depth: int) -> Form:
        form = self.product(depth)
        while sign := self.accept("+", "-"):
            form = _combine(form, self.product(depth), 1.0 if sign == "+" else -1.0)
        return form

    def product(self, depth: int) -> Form:
        form = self.factor(depth)
        while operator := self.accept("*", "/"):
            other = self.factor(depth)
            if operator == "*" and set(form) == {None}:
                form, other = other, form
            if set(other) != {None}:
                self.fail("it is not linear; multiply and divide by numbers only")
            if operator == "/" and other[None] == 0:
                self.fail("it divides by zero")
            form = _combine({}, form, other[None] if operator == "*" else 1 / other[None])
        return form

    def factor(self, depth: int) -> Form:
        if depth > _DEEPEST:
            self.fail("it is nested too deeply")
        self.skip_spaces()
        name, number = self.name_here(), _NUMBER.match(self.text, self.position)
        if name is not None and (number is None or len(name) > len(number[0])):
            self.position += len(name)
            return self.names[name]
        if number is not None:
            if name == number[0]:
                self.fail(
                    f"{name} is both a number and a name; write `{name}` for the name, "
                    f"or {name}e0 for the number"
                )
            self.position = number.end()
            value = float(number[1] + (number[2] or ""))
            return {None: value / 100 if number[3] else value}
        if quoted := _QUOTED.match(self.text, self.position):
            self.position = quoted.end()
            return self.names.get(quoted[0][1:-1].strip()) or self.unknown(quoted[0][1:-1])
        if sign := self.accept("+", "-"):
            return _combine({}, self.factor(depth + 1), 1.0 if sign == "+" else -1.0)
        if self.accept("("):
            form = self.sum(depth + 1)
            return form if self.accept(")") else self.fail("a bracket is not closed")
        return self.unknown(_SYMBOL.split(self.text[self.position :])[0].strip())

    def name_here(self) -> str | None:
        """The longest name that starts here and does not end inside a word."""
        for end in range(min(self.position + self.longest, len(self.text)), self.position, -1):
            following = self.text[end : end + 1]
            inside = following.isalnum() or following in ("_", ".")
            if not inside and self.text[self.position : end] in self.names:
                return self.text[self.position : end]
        return None

    def unknown(self, word: str) -> NoReturn:
        if not word:
            self.fail("a name or a number is missing")
        close = difflib.get_close_matches(word, self.names, n=1)
        hint = f"did you mean {close[0]!r}" if close else f"the names are {listing(self.names)}"
        self.fail(f"{_short(word)} is neither an asset nor a group; {hint}")


def _combine(form: Form, other: Form, weight: float) -> Form:
    total = dict(form)
    for key, value in other.items():
        total[key] = total.get(key, 0.0) + weight * value
    return total
