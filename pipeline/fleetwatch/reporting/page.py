"""The report as one HTML page that needs nothing else."""

from collections.abc import Sequence
from html import escape

from fleetwatch.store.stored import Stored


def render(stored: Stored, units: Sequence[str] | None = None) -> str:
    summary = stored.manifest["summary"]
    named = [entry for entry in summary["attention"] if units is None or entry["unit"] in units]
    items = "".join(f"<li>{escape(entry['unit'])}: {escape(entry['reason'])}</li>" for entry in named)
    title = f"{summary['units']['alarm']:,} of {summary['units']['total']:,} units in alarm"
    return f'<!doctype html><meta charset="utf-8"><title>{title}</title><h1>{title}</h1><ul>{items}</ul>'
