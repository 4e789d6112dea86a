"""The rows of any input as the engine hands them on: in order, settled and joined."""

import pickle
import tempfile
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetwatch.core.options.parsing import build
from fleetwatch.core.options.reading import Reading
from fleetwatch.engine.budget import Budget
from fleetwatch.engine.rows import Layout, level_of
from fleetwatch.jobs.scoring.intake import put_in_order
from fleetwatch.sources.base import Source
from fleetwatch.sources.opening import open_source
from fleetwatch.sources.where import parse_where
from fleetwatch.store.folder import Folder

SMALL = Budget(workers=1, batch_rows=50, block_units=3, block_rows=1000, sort_rows=1 << 14)


class Pickling:
    """Workers that get copies of their tasks, as those of a cluster do."""

    def map(self, function, items, *shared, **_):
        return [function(*pickle.loads(pickle.dumps((item, *shared)))) for item in items]


@dataclass
class Regrouped:
    frame: pd.DataFrame
    notes: Counter
    source: Source

    @property
    def warnings(self):
        return "\n".join(self.source.warnings)


def regrouped(data, numbers, labels=(), *, budget=SMALL, where=None, **options):
    reading, layout = build(Reading, options), Layout(tuple(numbers), tuple(labels))
    source, frames = (
        open_source(data, reading, numbers, labels, where=where and parse_where(where, reading)),
        [],
    )
    with tempfile.TemporaryDirectory() as scratch:
        done = put_in_order(source, reading, layout, Folder.at(scratch), Pickling(), budget)
        known = {name: sorted(words) for name, words in done.labels.items()}
        for rows in (rows for block in done.blocks for rows in block.read(budget.batch_rows)):
            columns = dict(zip((*numbers, *labels), rows.columns, strict=True))
            for name in labels:
                columns[name] = np.array([*known[name], None])[level_of(columns, known, name)]
            stamps = source.clock.kind == "timestamp"
            time = pd.to_datetime(rows.time, unit=source.clock.unit) if stamps else rows.time
            unit = np.repeat(rows.names.to_pylist(), np.diff(rows.starts))
            frames.append(pd.DataFrame({"unit": unit, "time": time, **columns}))
    return Regrouped(pd.concat(frames, ignore_index=True), done.notes, source)


def same(found, expected):
    expected = expected.sort_values(["unit", "time"], ignore_index=True)[found.columns]
    pd.testing.assert_frame_equal(found.fillna(np.nan), expected, check_dtype=False)
