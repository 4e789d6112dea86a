"""What a result says has paged."""


def pages(result, unit=None):
    """The rows of the log that paged, in order of time."""
    log = result.table("incident_log").query("paged").sort_values("time")
    return log if unit is None else log[log.unit == unit]


def serious(result, unit):
    """A unit's incidents that have paged, in order of time."""
    found = result.table("incidents", unit)
    return found[found.id.isin(pages(result).id)].sort_values("raised")
