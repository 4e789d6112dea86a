"""The package's HTML, CSS and JavaScript files."""

from importlib.resources import files
from typing import Any

import jinja2


def asset(name: str) -> str:
    return (files("fleetwatch.reporting") / "assets" / name).read_text(encoding="utf-8")


def fill(template: str, **values: Any) -> str:
    """Values are escaped unless the template says otherwise."""
    loader = jinja2.FunctionLoader(asset)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["count"] = "{:,}".format
    return environment.get_template(template).render(values)
