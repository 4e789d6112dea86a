"""The headings that historians give to the columns of a tag-and-value table."""

import re
from collections.abc import Iterable

from fleetwatch.sources import names

# Each is matched against a whole name, in lower case and without spaces and signs.
TAG = re.compile(
    r"(tag|signal|sensor|variable|parameter|metric|channel|register|(pi|data)?point|entity|statistic|field)"
    r"(name|id|path)?|path|attribute"
)
_TYPED_VALUE = re.compile(r"(float|numeric|double|num|int|v|string|date)value")
VALUE = re.compile(rf"{_TYPED_VALUE.pattern}|value|val|reading|measurement|volume|state")
QUALITY = re.compile(r"(opc|data|value|tag)?quality(code|detail|flag)?|dataintegrity|isgood|good|isvalid")
STATUS = re.compile(r"status(code)?|q|qc")  # of the reading in some exports, and of the machine in others
_FLAGS = re.compile(r"questionable|substituted|annotated")
UOM = re.compile(r"units?of?measure(ment)?|uom|eng(ineering)?units?|unitsabbreviation|eu")
UNIT_OR_UOM = re.compile(r"(units?|einheit|eenheid|unité|unidad)(all)?")


def matching(pattern: re.Pattern[str], columns: Iterable[str]) -> list[str]:
    return [name for name in columns if pattern.fullmatch(re.sub(r"[\W_]", "", names.fold(name)))]


def about_readings(columns: Iterable[str]) -> list[str]:
    """The columns that repeat a line's reading or say something of it, and so are no signals."""
    return [
        name
        for name in columns
        if any(matching(each, [name]) for each in (_TYPED_VALUE, QUALITY, _FLAGS, UOM))
    ]
