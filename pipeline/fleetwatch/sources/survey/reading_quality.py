"""Find the column that says whether a reading is good, and which of its values mean that."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.patterns import key_columns
from fleetwatch.sources.reshaping import headings
from fleetwatch.sources.survey.sample import PASS_ROWS, spread
from fleetwatch.sources.tables import Table
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.quality_codes import (
    OPC_GOOD,
    QualityRule,
    code_of,
    has_opc_good,
    says_bad,
    says_good,
)

_SURVEYED_PARTS = 16
_MOST_CODES = 1000  # a column with more different values holds readings
_MOST_ROWS = 2_000_000


def settle_quality(tables: Sequence[Table], reading: Reading, taken: Collection[str] = ()) -> str | None:
    """`--quality` in full, so that a later delivery is read alike even if all of its readings are bad.

    Without the option, a column is found by its name, unless the user has `taken` one for something else.
    """
    if reading.quality is None:
        return _found_by_name(tables, reading, taken)
    rule = QualityRule.parse(reading.quality)
    if rule is None or rule.good:
        return reading.quality
    counts = _count_values(tables, rule.column)
    if not counts:
        return reading.quality
    if (settled := _rule_for(rule.column, counts, certain=True)) is None:
        raise InputError(
            f"--quality {rule.column!r} holds values such as {names.listing(counts, 4)}. Say which are good, "
            f"as in --quality '{rule.column}={counts.most_common(1)[0][0]}'."
        )
    return settled


def _found_by_name(tables: Sequence[Table], reading: Reading, taken: Collection[str]) -> str | None:
    busy, columns = set(map(names.fold, (*taken, *key_columns(reading)))), tables[0].types
    named = headings.matching(headings.QUALITY, columns)
    if any(names.fold(name) in busy for name in named):
        return None
    # Beside one reading, a quality is that reading's. Elsewhere it may be the product's, so its values must
    # show that it is not; and so must those of a status.
    candidates = dict.fromkeys(named, reading.tag is not None)
    if reading.tag is not None:
        candidates |= dict.fromkeys(headings.matching(headings.STATUS, columns), False)
    counts = {name: _count_values(tables, name) for name in candidates if names.fold(name) not in busy}
    opc_first = sorted(counts, key=lambda name: not has_opc_good(counts[name]))
    return next(
        filter(None, (_rule_for(name, counts[name], certain=candidates[name]) for name in opc_first)), None
    )


def _rule_for(column: str, counts: Counter[str], *, certain: bool) -> str | None:
    """None if the values say nothing of quality. If the column is not `certain`, they must show it."""
    codes: Counter[int] = Counter()
    for word, count in counts.items():
        if (code := code_of(word)) is not None:
            codes[code] += count
    words = [word for word in counts if code_of(word) is None]
    known = [word for word in words if says_good(word) or says_bad(word)]
    if not counts or len(counts) > _MOST_CODES:
        return None
    if OPC_GOOD in codes and (certain or codes.most_common(1)[0][0] == OPC_GOOD):
        return f"{column}={OPC_GOOD}"
    if not certain:
        plain = not codes and known == words and any(word.startswith("good") for word in words)
        return column if plain else None
    if not codes or len(words) > len(known):
        return column if known == words or any(map(says_good, words)) else None
    # Zero is good in OPC UA, PI and Wonderware, and bad as a flag. Most readings are good.
    is_flag = set(codes) <= {0, 1} and says_good(names.fold(column).removeprefix("is").lstrip("_ "))
    return f"{column}={1 if is_flag else codes.most_common(1)[0][0]}"


def _count_values(tables: Sequence[Table], name: str) -> Counter[str]:
    """Folded. Reading stops once the values show which are good."""
    counts: Counter[str] = Counter()
    having = [(table, found) for table in tables if (found := names.find(name, table.types, table.file.path))]
    parts = [(table, column, part) for table, column in having for part in table.parts]
    for table, column, part in spread(parts, _SURVEYED_PARTS):
        rows = 0
        with table.file.reading():
            for chunk in part.chunks({column: "stored"}, PASS_ROWS):
                labels = cells.as_labels(chunk.columns[column], padded=True)
                used = np.bincount(cells.label_codes(labels) + 1, minlength=len(labels.dictionary) + 1)[1:]
                for word, count in zip(labels.dictionary.to_pylist(), used.tolist(), strict=True):
                    if count:
                        counts[names.fold(word)] += count
                if len(counts) > _MOST_CODES or has_opc_good(counts) or any(map(says_good, counts)):
                    return counts
                if (rows := rows + chunk.rows) > _MOST_ROWS // min(len(parts), _SURVEYED_PARTS):
                    break
    return counts
