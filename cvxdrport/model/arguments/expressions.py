"""Linear constraints written as text. They are parsed, never evaluated."""

import difflib
import math
import re
import reprlib
from collections.abc import Iterable
from typing import Any, NamedTuple, NoReturn

from cvxdrport._inputs.labels import listing

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(\s*%)?")
_SYMBOL = re.compile(r"<=|>=|==|[=≤≥<>+\-−*/()]")
_QUOTED = re.compile(r"""`([^`]*)`|'([^']*)'|"([^"]*)\"""")
_FUNCTION = re.compile(r"(active|gross)\s*\(")
_SPELLINGS = {"≤": "<=", "≥": ">=", "=": "==", "−": "-"}
_RELATIONS = ("<=", ">=", "==")
_DEEPEST = 50

# Coefficients by asset position. The constant's key is None, and ~i stands for the benchmark's
# weight in asset i. (i,) stands for the absolute weight, and (~i,) for the absolute active weight.
Form = dict[Any, float]

_QUOTER = reprlib.Repr()
_QUOTER.maxstring = _QUOTER.maxother = 120


class UnknownNameError(ValueError):
    """A constraint has a name that the model does not know."""


class ParsedLimit(NamedTuple):
    """lower ≤ Σ coefficients[i] · weights[i] ≤ upper, with keys as in a `Form`.

    If it is `gross`, the sum is of absolute weights, or for keys ~i of absolute active weights.
    """

    name: str
    coefficients: dict[int, float]
    lower: float
    upper: float
    gross: bool = False


def listed(constraints: Any) -> list[Any]:
    """The texts in the argument `constraints`."""
    return (
        [constraints]
        if isinstance(constraints, str)
        else [*(() if constraints is None else constraints)]
    )


def parse(texts: Iterable[str], names: dict[str, Form]) -> list[ParsedLimit]:
    """The limits in `texts`. A chain such as "0.1 <= Oil <= 0.2" gives one for each link."""
    longest = max(map(len, names))
    limits: list[ParsedLimit] = []
    for text in texts:
        if not isinstance(text, str):
            raise TypeError(f"constraints must be strings such as 'Oil <= 0.1', got {short(text)}.")
        limits += _Parser(text, names, longest).limits()
    return limits


def short(value: object) -> str:
    """The start and the end of what a message quotes."""
    return _QUOTER.repr(value)


class _Parser:
    def __init__(self, text: str, names: dict[str, Form], longest: int) -> None:
        self.text, self.names, self.longest = text, names, longest
        self.position = 0

    def fail(self, problem: str, kind: type[ValueError] = ValueError) -> NoReturn:
        raise kind(f"Cannot read the constraint {short(self.text)}: {problem}.")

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
            self.fail(f"expected +, -, *, /, <=, >= or == before {short(rest)}")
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
        if any(isinstance(key, tuple) for key in form):
            return self.gross_limit(name, coefficients, relation, level)
        lower = -math.inf if relation == "<=" else level
        return ParsedLimit(name, coefficients, lower, math.inf if relation == ">=" else level)

    def gross_limit(self, name: str, form: Form, relation: str, level: float) -> ParsedLimit:
        if len({isinstance(key, tuple) and (key[0] < 0, "absolute") for key in form}) > 1:
            self.fail(
                "gross(...) can be added only to others of its kind, and compared with a number"
            )
        sign = -1.0 if relation == ">=" else 1.0
        if relation == "==" or any(sign * value < 0 for value in form.values()):
            self.fail("gross(...) can have only an upper limit, since any other is not convex")
        rates = {key[0]: sign * value for key, value in form.items()}
        return ParsedLimit(name, rates, -math.inf, sign * level, gross=True)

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
        if (call := _FUNCTION.match(self.text, self.position)) and len(name or "") < len(call[0]):
            self.position = call.end() - 1
            return (self.active if call[1] == "active" else self.gross)(self.factor(depth + 1))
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
            name = quoted[0][1:-1].strip()
            return self.names[name] if name in self.names else self.unknown(name)
        if sign := self.accept("+", "-"):
            return _combine({}, self.factor(depth + 1), 1.0 if sign == "+" else -1.0)
        if self.accept("("):
            form = self.sum(depth + 1)
            return form if self.accept(")") else self.fail("a bracket is not closed")
        return self.unknown(_SYMBOL.split(self.text[self.position :])[0].strip())

    def active(self, form: Form) -> Form:
        """The form at the weights, less the same at the benchmark."""
        own = {key: value for key, value in form.items() if isinstance(key, int) and key >= 0}
        if len(own) < len(form):
            self.fail("active(...) takes assets, groups and factors, and no constant or active")
        return form | {~key: -value for key, value in own.items()}

    def gross(self, form: Form) -> Form:
        """The sum of the sizes of each asset's part in the form."""
        if not all(isinstance(key, int) for key in form):
            self.fail("gross(...) takes assets, groups and factors, and no constant or gross")
        if (active := min(form, default=0) < 0) and any(form.get(~k) != -form[k] for k in form):
            self.fail("gross(...) takes either weights or active weights, and not both")
        return {(key,): abs(value) for key, value in form.items() if (key < 0) == active}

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
        self.fail(f"{short(word)} is neither an asset nor a group; {hint}", UnknownNameError)


def _combine(form: Form, other: Form, weight: float) -> Form:
    total = dict(form)
    for key, value in other.items():
        total[key] = total.get(key, 0.0) + weight * value
    return total
