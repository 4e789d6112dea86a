"""Why a row was or was not scored, and how a unit can stand."""

STATES = ("ok", "watch", "alarm")  # the `state` column of `units`, by code

PRIORITIES = ("low", "medium", "high")  # of an incident, as in the alarm-management standard ISA-18.2
LOW, MEDIUM, HIGH = range(1, 4)  # their codes

SCORED, PARTIAL, STARTING, MISSING_INPUT, MISSING_OUTPUT, FROZEN, UNKNOWN_MODE, NO_MODEL = range(8)

# The `status` column of `scores`, by code. Rows up to PARTIAL have scores.
STATUSES = (
    "ok",
    "partial",
    "starting",
    "missing_input",
    "missing_output",
    "frozen",
    "unknown_mode",
    "no_model",
)

# Why a row that was read is not in `scores` at all.
DROPPED = {
    "repeated": "repeats of a row already read",
    "conflicting": "another row has the same unit and time",
    "changed": "differ from rows already scored",
    "late": "older than their unit's newest row",
    "earlier": "no newer than rows already averaged",
    "stray": "their time is far from the rest of their unit",
}

EXPLANATIONS = DROPPED | {
    "ok": "scored",
    "partial": "scored on some outputs only",
    "starting": "too few earlier rows since the start or a reset",
    "missing_input": "an input is missing, stuck, invalid or filled in",
    "missing_output": "every output is missing, stuck, invalid or filled in",
    "frozen": "the telemetry is frozen",
    "unknown_mode": "the mode is missing or was never seen",
    "no_model": "too few baseline rows to fit a model",
}
