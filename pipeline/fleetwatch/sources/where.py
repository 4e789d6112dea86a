"""`--where`: comparisons joined by and, or and not. It is parsed, and never evaluated as code.

As in SQL, a comparison with a missing value is neither true nor false, and keeps no row.
"""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np

from fleetwatch.core.arrays import Array, Bools
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import split_names
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits
from fleetwatch.sources.base import Batch
from fleetwatch.sources.names import fold
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.numbers import Numbers

_COMPARE: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "==": operator.eq, "!=": operator.ne, "<>": operator.ne,
}  # fmt: skip
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_KEYWORDS = ("and", "or", "not", "in")
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'(?:[^']|'')*')|(?P<quoted>"(?:[^"]|"")*")|(?P<name>`[^`]*`)"""
    r"|(?P<date>\d{4}-\d\d-\d\d(?:[T ]\d[\d:.]*(?:Z|[+-][\d:]+)?)?)(?![\w.])"
    r"|(?P<number>[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])"
    r"|(?P<sign><=|>=|==|!=|<>|[<>=(),])|(?P<word>[\w°%][\w.°%]*))"
)


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


@dataclass(frozen=True)
class _Column:
    name: str
    role: Literal["number", "label", "unit", "time"]


@dataclass(frozen=True)
class _Comparison:
    """True when it holds for any of `values`, or for the `other` column."""

    column: _Column
    sign: str
    values: tuple[str, ...] = ()
    numeric: bool = False
    other: _Column | None = None

    def test(self, batch: Batch, clock: Clock) -> tuple[Bools, Bools]:
        """Where it is true, and where it is false."""
        compare, role = _COMPARE[self.sign], self.column.role
        if role in ("label", "unit"):
            labels = batch.unit if role == "unit" else batch.labels[self.column.name]
            if self.numeric and self.sign in _MIRRORED:
                numbers, _ = Numbers(".", declared=True).read(labels.dictionary)
                holds, known = compare(numbers, float(self.values[0])), ~np.isnan(numbers)
            else:
                names = labels.dictionary.to_pylist()
                wanted = set(self.values)
                found = (
                    compare(name, self.values[0]) if len(wanted) == 1 else name in wanted for name in names
                )
                holds, known = np.fromiter(found, bool, len(names)), np.ones(len(names), bool)
            codes = cells.label_codes(labels)
            return np.append(holds & known, False)[codes], np.append(~holds & known, False)[codes]
        left = _numbers(self.column, batch)
        known = left == left
        if self.other is not None:
            right = _numbers(self.other, batch)
            holds, known = compare(left, right), known & (right == right)
        else:
            values = [
                clock.moment(v, "A time in --where") if role == "time" else float(v) for v in self.values
            ]
            holds = compare(left, values[0]) if len(values) == 1 else np.isin(left, values)
        return holds & known, ~holds & known


@dataclass(frozen=True)
class _Logical:
    word: str  # "and", "or", or "not" with one term
    terms: tuple["_Logical | _Comparison", ...]

    def test(self, batch: Batch, clock: Clock) -> tuple[Bools, Bools]:
        true, false = self.terms[0].test(batch, clock)
        for term in self.terms[1:]:
            yes, no = term.test(batch, clock)
            true, false = (true & yes, false | no) if self.word == "and" else (true | yes, false & no)
        return (false, true) if self.word == "not" else (true, false)


@dataclass(frozen=True)
class Where:
    """A filter, with the columns that it needs from `open_source`."""

    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    _root: _Logical | _Comparison

    def keep(self, batch: Batch, clock: Clock) -> Bools:
        return self._root.test(batch, clock)[0]

    def about(self, is_own: Callable[[str], bool]) -> "Where | None":
        """Those of the conditions joined by `and` that name some column, and only such as are `is_own`."""
        terms, used = [], list[_Column]()
        for term in _conjuncts(self._root):
            columns = [column for column in _columns(term) if column.role in ("number", "label")]
            if columns and all(is_own(column.name) for column in columns):
                terms.append(term)
                used += columns
        return _where(_Logical("and", tuple(terms)), used) if terms else None


def _conjuncts(term: _Logical | _Comparison) -> list[_Logical | _Comparison]:
    if isinstance(term, _Logical) and term.word == "and":
        return [each for inner in term.terms for each in _conjuncts(inner)]
    return [term]


def _columns(term: _Logical | _Comparison) -> list[_Column]:
    if isinstance(term, _Logical):
        return [column for inner in term.terms for column in _columns(inner)]
    return [term.column] if term.other is None else [term.column, term.other]


def _where(root: _Logical | _Comparison, columns: list[_Column]) -> Where:
    numbers, labels = (
        tuple(dict.fromkeys(column.name for column in columns if column.role == role))
        for role in ("number", "label")
    )
    return Where(numbers, labels, root)


def parse_where(text: str, reading: Reading) -> Where:
    if len(text) > limits.WHERE_CHARACTERS:
        raise InputError(
            f"--where is longer than {limits.WHERE_CHARACTERS:,} characters, which is the limit."
        )
    parser = _Parser(text, reading)
    root = parser.joined("or", 0)
    parser.expect("end", "and, or, or the end")
    return _where(root, parser.columns)


def _numbers(column: _Column, batch: Batch) -> Array:
    return batch.time if column.role == "time" else batch.numbers[column.name]


class _Parser:
    def __init__(self, text: str, reading: Reading) -> None:
        self.text, self.columns = text, list[_Column]()
        self.unit = fold(reading.unit or "unit")
        self.time = {fold(name) for name in (reading.time, *split_names(reading.time or "")[:1]) if name}
        self.tokens = self._tokens()[::-1]

    def joined(self, word: str, depth: int) -> _Logical | _Comparison:
        terms: list[_Logical | _Comparison] = []
        while not terms or self.take(word):
            terms.append(self.joined("and", depth) if word == "or" else self.term(depth))
        return terms[0] if len(terms) == 1 else _Logical(word, tuple(terms))

    def term(self, depth: int) -> _Logical | _Comparison:
        if depth > limits.WHERE_DEPTH:
            raise InputError(
                f"--where nests more than {limits.WHERE_DEPTH} deep, which is the limit. Flatten it."
            )
        if self.take("not"):
            return _Logical("not", (self.term(depth + 1),))
        if self.take("("):
            inner = self.joined("or", depth + 1)
            self.expect(")", "a closing bracket")
            return inner
        left = self.operand()
        if self.take("not"):
            self.expect("in", "in")
            return _Logical("not", (self.among(left),))
        if self.take("in"):
            return self.among(left)
        comparisons = []
        while self.tokens[-1].kind in _COMPARE:  # 0 < power <= 2000 is two comparisons
            sign, right = self.tokens.pop().kind, self.operand()
            comparisons.append(self.comparison(left, sign, right))
            left = right
        if not comparisons:
            self.fail(
                self.tokens[-1], "a comparison such as > 0. Put a name with odd characters in `backticks`"
            )
        return comparisons[0] if len(comparisons) == 1 else _Logical("and", tuple(comparisons))

    def among(self, left: _Token) -> _Comparison:
        self.expect("(", "a list in brackets")
        values = [self.operand()]
        while self.take(","):
            values.append(self.operand())
        self.expect(")", "a comma or a closing bracket")
        for token in (left, *values):
            if (token.kind == "name") != (token is left) and token.kind != "quoted":
                self.fail(token, "a column, then in, then numbers or 'quoted text'")
        numeric = all(value.kind == "number" for value in values)
        return _Comparison(self.column(left, numeric), "=", tuple(value.text for value in values), numeric)

    def comparison(self, left: _Token, sign: str, right: _Token) -> _Comparison:
        # Double quotes hold a name where one is needed, as in SQL, and else text, as in Python.
        if left.kind not in ("name", "quoted"):
            if right.kind not in ("name", "quoted"):
                self.fail(left, "a column on one side of the comparison")
            left, sign, right = right, _MIRRORED.get(sign, sign), left
        if right.kind != "name":
            numeric = right.kind == "number"
            return _Comparison(self.column(left, numeric), sign, (right.text,), numeric)
        first, second = self.column(left, True), self.column(right, True)
        if "unit" in (first.role, second.role):
            self.fail(right, "a number or 'quoted text' to compare the unit with")
        return _Comparison(first, sign, other=second)

    def column(self, token: _Token, numeric: bool) -> _Column:
        name = fold(token.text)
        column = _Column(token.text, "number" if numeric else "label")
        if name == self.unit or name in self.time:
            column = _Column(token.text, "unit" if name == self.unit else "time")
        self.columns.append(column)
        return column

    def operand(self) -> _Token:
        token = self.tokens.pop()
        if token.kind == "word":
            words = [token.text]
            while self.tokens[-1].kind in ("word", "number"):
                words.append(self.tokens.pop().text)
            if flag := {"true": "1", "false": "0"}.get(" ".join(words).lower()):
                return _Token("number", flag, token.place)
            return _Token("name", " ".join(words), token.place)
        if token.kind not in ("name", "quoted", "text", "date", "number"):
            self.fail(token, "a column, a number or 'quoted text'")
        return token

    def take(self, kind: str) -> bool:
        return self.tokens[-1].kind == kind and bool(self.tokens.pop())

    def expect(self, kind: str, wanted: str) -> None:
        if not self.take(kind):
            self.fail(self.tokens[-1], wanted)

    def fail(self, token: _Token, wanted: str) -> NoReturn:
        rest = self.text[token.place :].strip()
        raise InputError(
            f"--where cannot be read at {repr(rest[:40]) if rest else 'its end'}. Expected {wanted}."
        )

    def _tokens(self) -> list[_Token]:
        tokens, place, end = [], 0, len(self.text.rstrip())
        while place < end:
            if not (match := _TOKEN.match(self.text, place)):
                wanted = "comparisons joined by and and or. Put a name with odd characters in `backticks`"
                self.fail(_Token("", "", place), wanted)
            kind = str(match.lastgroup)
            text = match[kind]
            if kind in ("text", "quoted", "name"):
                text = text[1:-1].replace(text[0] * 2, text[0])
            elif kind == "sign" or (kind == "word" and text.lower() in _KEYWORDS):
                kind = text.lower()
            tokens.append(_Token(kind, text, place))
            place = match.end()
        return [*tokens, _Token("end", "", end)]
