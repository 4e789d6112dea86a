"""The report as one HTML page that needs nothing else."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files

from fleetwatch.reporting.content import content
from fleetwatch.reporting.packing import to_json
from fleetwatch.reporting.templates import asset, fill
from fleetwatch.store.stored import Stored

_MOST_BYTES = 12_000_000
_FRAME_BYTES = 100_000  # the style, and the summary for readers without JavaScript
_SCRIPTS = (
    *("text", "data", "address", "wording", "list"),
    *(
        f"charts/{name}"
        for name in ("plots", "time_scale", "zoom", "picture", "signal", "evidence", "scores")
    ),
    *(f"views/{name}" for name in ("incidents", "incident", "units", "unit", "peers", "ranking", "trust")),
    "routes",
)


def render(stored: Stored, units: Sequence[str] | None = None) -> str:
    """The page, with charts for `units` and for those that matter most."""
    library = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    script = "(() => {\n'use strict';\n" + "".join(asset(f"{name}.js") for name in _SCRIPTS) + "})();"
    encoded = [library.encode(), script.encode()]
    room = _MOST_BYTES - _FRAME_BYTES - sum(map(len, encoded))
    return fill(
        "page.html",
        summary=stored.manifest["summary"],
        style=asset("style.css"),
        data=to_json(content(stored, list(dict.fromkeys(units or ())), room)),
        library=library,
        script=script,
        # The browser runs these scripts and no others, whatever a name in the data may hold.
        hashes=[base64.b64encode(hashlib.sha256(each).digest()).decode() for each in encoded],
    )
