"""The tags of a tag-and-value table, and the spelling of units."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array
from fleetwatch.core.columns import column
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.binding import bind_all
from fleetwatch.sources.pieces import TablePiece, pieces_of
from fleetwatch.sources.reshaping.tags import check_tag_count
from fleetwatch.sources.survey.sample import PASS_ROWS, chunks_of, spread
from fleetwatch.sources.tables import Map, Table, in_groups
from fleetwatch.sources.values import cells

_CLOSE = 0.25  # of a step; readings half a step apart would be as close to the next row
_STEP_BATCHES = 2


class FoundTags(NamedTuple):
    """By the name asked for."""

    spelled: dict[str, str]  # as the files have it
    uoms: dict[str, str]


def find_tags(pieces: Sequence[TablePiece], map: Map, warnings: list[str], *, all_needed: bool) -> FoundTags:
    """The tags that were asked for. A later delivery may lack some of them."""
    asked = {name for piece in pieces for name in piece.binding.tagged}
    tags = _tags_in(False, spread(pieces)) if asked else {}
    if {names.fold(name) for name in asked} - {names.fold(tag) for tag in tags}:
        for found in map(partial(_tags_in, True), in_groups(pieces), "Finding tags"):
            tags |= {tag: uom for tag, uom in found.items() if not tags.get(tag)}
        check_tag_count(tags, str(pieces[0].binding.tag), pieces[0].path)
    spelled = {names.fold(tag): tag for tag in sorted(tags)}
    lacking = sorted(name for name in asked if names.fold(name) not in spelled)
    if lacking and (all_needed or len(lacking) == len(asked)):
        raise names.absent(lacking[0], sorted(tags), pieces[0].path, "tag")
    if lacking:
        warnings.append(f"The input has no reading of {', '.join(lacking)}, which counts as missing.")
    own = {name: spelled.get(names.fold(name), name) for name in asked}
    return FoundTags(own, {name: uom for name, tag in own.items() if (uom := tags.get(tag))})


def tag_pieces(tables: Sequence[Table], reading: Reading) -> list[TablePiece]:
    """For reading only the tags."""
    plain = replace(reading, unit=None, unit_from_path=None, wide=None, time=None)
    return pieces_of(tables, bind_all(tables, plain))


def all_tags(pieces: Sequence[TablePiece]) -> list[str]:
    """One spelling of each tag."""
    tags = sorted(_tags_in(True, pieces))
    return sorted({names.fold(tag): tag for tag in tags}.values())


def _tags_in(whole: bool, pieces: Sequence[TablePiece]) -> dict[str, str | None]:
    """Each with the first unit of measurement that is stated for it."""
    tags: dict[str, str | None] = {}
    for piece in pieces:
        tag, uom = str(piece.binding.tag), piece.binding.uom
        for chunk in chunks_of(piece, [tag, uom], whole):
            found = piece.text(chunk, tag)
            tags = dict.fromkeys(found.dictionary.to_pylist()) | tags
            check_tag_count(tags, tag, piece.path)
            if uom is not None:
                stated = piece.text(chunk, uom)
                rows = np.flatnonzero(cells.present(found.indices) & cells.present(stated.indices))
                firsts = column(rows[np.unique(cells.label_codes(found)[rows], return_index=True)[1]])
                pairs = zip(found.take(firsts).to_pylist(), stated.take(firsts).to_pylist(), strict=True)
                tags |= {name: text for name, text in pairs if not tags[name]}
    return tags


def usual_tag_within(pieces: Sequence[TablePiece]) -> str | None:
    """For `--tag-within`: a quarter of the step of the tag that is read most often."""
    steps: dict[str, list[Array]] = {}
    for piece in spread(pieces):
        # The tags' values are not needed, and would be refused before they are settled.
        bare = replace(piece, binding=replace(piece.binding, numbers={}, labels={}, quality=None, uom=None))
        for start, chunk in islice(bare.chunks(bare.roles(), PASS_ROWS), _STEP_BATCHES):
            unit, times = cells.label_codes(piece.units(chunk)[0]), piece.parsed_times(start, chunk)
            for name, rows in piece.tag_rows(chunk).items():
                rows = rows if times.known is None else rows & times.known
                steps.setdefault(name, []).append(_steps(unit[rows], times.values[rows]))
    usual = [np.median(found) for own in steps.values() if len(found := np.concatenate(own))]
    if not usual:
        return None
    clock, within = pieces[0].times.clock, float(min(usual)) * _CLOSE
    # Rounded down to one digit, so that it hardly depends on the sample.
    number, ending = re.findall(r"([\d.e+-]+)(.*)", clock.show_duration(within))[0]
    if not float(number) or (clock.kind == "integer" and within < 1):
        return None
    digit = 10 ** math.floor(math.log10(float(number)))
    rounded = np.format_float_positional(float(number) // digit * digit, 6, trim="-", fractional=False)
    return f"{rounded}{ending}"


def _steps(unit: Array, time: Array) -> Array:
    """Between a unit's readings of one tag. Of shuffled lines only the least is known to be a true step."""
    in_file = np.argsort(unit, kind="stable")
    moves = np.sign(np.diff(time[in_file])[np.diff(unit[in_file]) == 0])
    order = np.lexsort((time, unit))
    steps = np.diff(time[order])[np.diff(unit[order]) == 0]
    steps = np.sort(steps[steps > 0])
    return steps if 2 * abs(moves.sum()) > np.count_nonzero(moves) else steps[:1]


def padded_units(pieces: Sequence[TablePiece]) -> list[str]:
    """A warning, if the sample has ids that are one unit only because padding is ignored."""
    spellings: dict[str, str] = {}
    for piece in spread([piece for piece in pieces if piece.binding.padded and piece.binding.unit]):
        for chunk in chunks_of(piece, [piece.binding.unit], False):
            for unit in cells.as_labels(chunk.columns[str(piece.binding.unit)]).dictionary.to_pylist():
                if unit.strip() and (other := spellings.setdefault(unit.strip(), unit)) != unit:
                    return [
                        f"Unit ids such as {other!r} and {unit!r} differ only by spaces and are one unit."
                    ]
    return []
