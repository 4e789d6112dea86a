"""Units' coefficients and noise, and the range of their peers'."""

import warnings
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.reporting.times import as_floats
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored

QUANTILES = (0.05, 0.5, 0.95)
_MOST_BYTES = 1 << 28  # of each table
_MOST_VALUES = 1 << 21
_FEWEST_PEERS, _MOST_CLUSTERS = 5, 20


@dataclass
class Comparison:
    """Parameters are (modes, outputs, terms + 1): the coefficients, then the noise's standard deviation."""

    terms: list[str]
    own: Floats  # for each unit asked for; NaN where unknown
    peers: dict[str, tuple[int, Floats]]  # by cluster, and for "fleet": the units sampled and their QUANTILES


def compare(stored: Stored, units: Ints, sample: Ints) -> Comparison:
    """`units` are positions in the `units` table, most wanted first. `sample` is `Fleet.peers`."""
    manifest = stored.manifest
    outputs, terms = len(manifest["columns"]["outputs"]), manifest["columns"]["terms"]
    modes, total = len(manifest["model"]["modes"]), manifest["summary"]["units"]["total"]
    width = sum(part["rows"] for part in stored.parts("coefficients")) // (total * modes * outputs)
    sample = sample[:, :: -(-sample.shape[1] * modes * outputs * (width + 1) // _MOST_VALUES)]
    wanted, rows = np.append(units, sample[0]), np.arange(modes * outputs)
    coefficients = _values(stored, "coefficients", wanted, np.arange(len(rows) * width), len(rows) * width)
    variances = _values(stored, "covariances", wanted, rows * outputs + rows % outputs, len(rows) * outputs)
    shape = len(wanted), modes, outputs
    found = np.concatenate(
        [coefficients.reshape(*shape, width), np.sqrt(variances).reshape(*shape, 1)], axis=3
    )

    others = found[len(units) :]
    known = ~np.isnan(others).all(axis=(1, 2, 3))
    clusters, sizes = np.unique(sample[1, known], return_counts=True)
    groups = {"fleet": known}
    for i in np.argsort(-sizes)[: _MOST_CLUSTERS if len(clusters) > 1 else 0]:
        if sizes[i] >= _FEWEST_PEERS:
            groups[str(clusters[i])] = known & (sample[1] == clusters[i])
    peers = {name: (int(own.sum()), _quantiles(others[own])) for name, own in groups.items() if own.sum() > 1}
    return Comparison(["intercept"] * (width - len(terms)) + terms, found[: len(units)], peers)


def _quantiles(values: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a mode that no peer has
        return np.asarray(np.nanquantile(values, QUANTILES, axis=0))


def _values(stored: Stored, table: str, units: Ints, offsets: Ints, each: int) -> Floats:
    """Every unit has `each` rows, in the order of the `units` table, so no name has to be read."""
    parts, found = stored.parts(table), np.full((len(units), len(offsets)), np.nan)
    ends, rows, spent = np.cumsum([part["rows"] for part in parts]), units[:, None] * each + offsets, 0
    for i in dict.fromkeys(np.searchsorted(ends, units * each, "right").tolist() if each else ()):
        if spent > _MOST_BYTES:
            break
        start, spent = ends[i] - parts[i]["rows"], spent + 8 * parts[i]["rows"]
        for batch in read_table(stored.folder, parts[i], ["value"]):
            here = (rows >= start) & (rows < start + batch.num_rows)
            found[here] = as_floats(batch["value"])[rows[here] - start]
            start += batch.num_rows
    return found
