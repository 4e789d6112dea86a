"""What historians write beside a reading to say whether it is good."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools
from fleetwatch.core.options.parsing import split_names
from fleetwatch.sources import names
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.numbers import NO_READING

NO_COLUMN = "none"  # for `--quality`
BAD_QUALITY = "bad quality:"  # starts the note that counts such rows; the column's name follows
OPC_GOOD = 192  # OPC Classic sets both top bits of the quality byte for a good reading
_OPC_GOOD_CODES = range(OPC_GOOD, 220)
_GOOD_WORD = re.compile(r"good|ok(ay)?$|valid")
_DERIVED_WORD = re.compile(r"estimated|substituted|interpolated|calculated|manual")  # usable, if not measured
_BAD_WORD = re.compile(r"bad|uncertain|questionable|doubtful|suspect|invalid|stale|error|fail|not good")
_NUMBER = re.compile(r"-?[0-9]{1,12}(?=([.,]0+)?$)")
_HEXADECIMAL = re.compile(r"0x[0-9a-f]{1,8}")


@dataclass(frozen=True)
class QualityRule:
    """`--quality COL` or `--quality COL=GOOD,GOOD`."""

    column: str
    good: tuple[str, ...] = ()

    @classmethod
    def parse(cls, option: str | None) -> "QualityRule | None":
        if option is None or names.fold(option) == NO_COLUMN:
            return None
        column, _, good = option.partition("=")
        return cls(column.strip(), tuple(map(names.fold, split_names(good))))

    def is_bad(self, word: str) -> bool:
        """A value is good if it is listed, or is one of OPC's good codes. Unless words are listed, so is a
        word that says so. Faults have too many names to go by those: `Comm Failure`, `Out of Service`."""
        word, good_codes = names.fold(word), {code_of(good) for good in self.good}
        if not word or word in self.good:
            return False
        if (code := code_of(word)) is not None:
            return code not in good_codes and code not in _OPC_GOOD_CODES
        return None in good_codes or not (says_good(word) or _DERIVED_WORD.match(word))

    def bad_rows(self, labels: pa.DictionaryArray) -> Bools:
        """An empty cell says nothing against its reading."""
        bad = np.array([*map(self.is_bad, labels.dictionary.to_pylist()), False])
        return np.asarray(bad[cells.label_codes(labels)])


def code_of(word: str) -> int | None:
    """The whole number that a folded cell holds. True is 1, and false 0."""
    if word in ("true", "false"):
        return int(word == "true")
    if _HEXADECIMAL.fullmatch(word):
        return int(word, 16)
    return int(number[0]) if (number := _NUMBER.match(word)) else None


def says_good(word: str) -> bool:
    return bool(_GOOD_WORD.match(word))


def says_bad(word: str) -> bool:
    return bool(_BAD_WORD.match(word) or re.match(NO_READING, word))


def has_opc_good(words: Collection[str]) -> bool:
    return any(code_of(word) == OPC_GOOD for word in words)
