"""What a column's name says that it holds."""

import re
from collections.abc import Iterable, Mapping
from enum import Enum


class Meaning(Enum):
    """Each value completes "named as"."""

    ID = "an id"
    CALENDAR = "a part of the date"
    ELAPSED = "running time"
    POSITION = "a position or a direction"
    CODE = "a status or a label"
    STOCK = "a store that is drawn down"
    GRID = "the grid's doing or the controller's estimate"
    MODE = "an operating mode"
    SETTING = "a setting"
    LIMIT = "a limit on the power"
    SUN = "sunlight"
    OUTDOORS = "the temperature outside"
    SURROUNDINGS = "a measure of the surroundings"
    WIND_DIRECTION = "the direction of the wind"
    LOAD = "the load"
    CHARGE = "the state of charge"
    SPEED = "a speed"
    POWER = "a power or a torque"
    FLOW = "a current or a flow"
    HEALTH = "a temperature, pressure, vibration or voltage"
    UNKNOWN = "nothing that is known here"


_STATISTIC = re.compile(r"[\W_]+(?i:avg|average|mean|min|max|std|stdev|stddev|sd)$|(Avg|Mean|Min|Max|Std)$")
_SPREAD = re.compile(r"\b(min|minimum|max|maximum|std|stdev|stddev|sd|standard deviation)\b")
_AVERAGE = re.compile(r"\b(avg|average|mean)\b")
_WORD = re.compile(r"[A-Z]+(?![a-zß-ÿ])|[A-Z]?[^\W\d_A-Z]+|\d+|°")

_TEMPERATURE = r"\btemp|temp\b|temperat|\btmp\b|° [cf]\b|\bdeg [cf]\b"
_OUTSIDE = r"\b(amb|ambient\w*|outdoors?|outside|exterior|env|environment\w*|weather)\b|au(ss|ß)en"
# Also said of a part's outer side and of an extruder, so it counts only with no other word.
_EXTERNAL = r"^(ext(ern\w*)?( air)? t(emp\w*)?|t(emp\w*)? ext(ern\w*)?)( °| deg)?( [cfk])?$"
_PART = r"\b(converter|inverter|cabinet|inside|internal|bearing|winding|oil|gearbox|casing)\b"
_WIND_SPEED = r"\bwi?nd ?(speed|spd|vel|gesch)|^ws( \d+)?$|^wind$"
_SPEED = r"speed|\b(spd|rpm|velocity|velocidad|vitesse|[ict]as|mach|sog|stw)\b|drehzahl"
_DRIVE_FREQUENCY = r"\b(vfd|vsd|drive)\b.*\b(hz|freq\w*)\b"
_CURRENT = r"current|\b(cur|curr|amps?|strom)\b"
_POWER = r"power|\b(pwr|p ?[ad]c|k w|kw|mw|puissance|potencia)\b|leistung"
_COMMAND = r"\w*set ?point|settings?|sp|demand(ed)?|command(ed)?|cmd|control signal|\w*sollwert"
_ACTUATOR = r"\b(throttle|pedal|valve|damper)( \d+)?( (pos\w*|opening|open|angle))?( \d+| pct| percent)?$"
_NO_TEMPERATURE = rf"^(?!.*({_TEMPERATURE})).*"  # of the chip or the sensor that has such a name
_RUNNING = (
    r"((is|in|unit|machine|motor|engine|pump|compressor) )?"
    r"(running|run|on|on off|operating|operation|service|betrieb)( (status|state|flag|fb|feedback))?"
)

# Tried in this order on the name's words, so that "pitch motor temp" is a temperature and not an angle.
_RULES = (
    (Meaning.ID, r"\b(id|key|serial|uuid)$|^(record|index|row|no|nr|seq|(unnamed|index level) \d+)$"),
    (Meaning.CALENDAR, r"^(year|month|week|day|weekday|hour|minute|second)( of \w+)?$|timestamp|\bdate\b"),
    (Meaning.CHARGE, rf"{_NO_TEMPERATURE}(\bsoc\b|state of charge)"),
    (Meaning.CODE, r"\b(status|state|code|flag|alarm|warning|error|fault|failure|anomaly|label|rul)\b"),
    (Meaning.CODE, r"\b(quality|class|target)$"),
    (Meaning.LIMIT, rf"^(?=.*({_POWER}))(?=.*\b({_COMMAND}|limit\w*|lim|ref|reference)\b)"),
    # Unless the quantity follows it at a distance, as in "command module temp".
    (Meaning.SETTING, rf"\b({_COMMAND})\b(?!( \w+)+ (temp|vibr|press))"),
    (Meaning.SUN, rf"{_NO_TEMPERATURE}(irradia|insolation|(solar|global) rad|strahlung)"),
    (Meaning.SUN, rf"{_NO_TEMPERATURE}(\b(ghi|poa|dni|w m 2)\b|\birr( \d+)?$)"),
    (Meaning.HEALTH, rf"^(?=.*{_PART})(?=.*({_TEMPERATURE}))"),
    (Meaning.OUTDOORS, rf"^(?=.*({_OUTSIDE}))(?=.*({_TEMPERATURE}|\bt\b))"),
    (Meaning.OUTDOORS, rf"{_EXTERNAL}|\b(oat|tamb)\b|^(ambient|air temp\w*( [cfk])?)$"),
    (Meaning.SURROUNDINGS, rf"{_WIND_SPEED}|\b(altitude|baro\w*|atmospheric|dew ?point|wave height)\b"),
    (Meaning.SURROUNDINGS, rf"({_OUTSIDE}) (air )?(press|hum)|^(relative )?humidity"),
    (Meaning.SURROUNDINGS, r"\b(sea ?(water)?|^sw) ?(in |inlet )?temp"),
    (Meaning.GRID, r"^(?=.*\b(grid|grd|mains)\b)(?=.*(volt|freq))|cos ?phi|power factor"),
    (Meaning.GRID, r"\breact(ive)?\b|\breactivepower"),
    (Meaning.HEALTH, rf"{_TEMPERATURE}|vibr|pressure|druck|volt|spannung|^v$"),
    (Meaning.SETTING, _ACTUATOR),
    (Meaning.HEALTH, r"\b(vib|accel\w*|press?|cht|egt|bar|psi|k pa|mm s|oil [pt])\b|velocity (rms|[xyz])\b"),
    (Meaning.GRID, r"\b(possible|availab\w+|theoretical|apparent|budget)\b|\bpotential \w"),
    (Meaning.GRID, r"lost production|capacity factor|load hours"),
    (Meaning.LIMIT, r"curtail|\bderat"),
    (Meaning.UNKNOWN, r"\b(fan|cool\w*|turbo\w*|tc|leak\w*|loss\w*|oil|bearing)\b"),  # these answer to faults
    (Meaning.UNKNOWN, r"\b(deviation|difference|mismatch|misalign\w*|imbalance|slip)\b"),
    (Meaning.UNKNOWN, r"\b(blade|tower|axial|radial|soot|ash)\b.*\bload\b"),
    (Meaning.STOCK, r"\b(qty|fuel (level|quantity|remaining))\b"),
    (Meaning.LOAD, r"\b(load|duty|throughput)\b"),
    (Meaning.SPEED, f"{_SPEED}|{_DRIVE_FREQUENCY}"),
    (Meaning.POWER, rf"{_POWER}|\b(torque|trq)\b"),
    (Meaning.FLOW, f"flow|{_CURRENT}"),
    (Meaning.SURROUNDINGS, r"^alt\b"),
    (Meaning.WIND_DIRECTION, r"^(?!.*\brel).*\bwind ?dir"),
    (Meaning.POSITION, r"\b(lat|latitude|lon|lng|longitude|gps|easting|northing)\b"),
    (Meaning.POSITION, r"\b(heading|hdg|course|azimuth)\b"),
    (Meaning.POSITION, r"direction|\bdir\b|\b(yaw|pitch|roll)( (angle|deg|pos\w*|rate)|$)"),
    (Meaning.ELAPSED, r"\b(hours?|hrs|runtime|uptime|age|cycles?|starts)\b|\btime\b|odo"),
    (Meaning.MODE, r"\b(mode|regime|recipe|product|gear)$"),
)  # fmt: skip
# Symbols that mean other things elsewhere: P is also a pressure, and OT the oil's temperature.
_BESIDE_WIND_SPEED = {
    "p": Meaning.POWER,
    **dict.fromkeys(("q", "s"), Meaning.GRID),
    **dict.fromkeys(("ot", "ta", "at"), Meaning.OUTDOORS),
}


def meanings_of(columns: Iterable[str], uoms: Mapping[str, str]) -> dict[str, Meaning]:
    """The meaning of each column, from its name or else from its unit of measurement, such as °C."""
    said = {name: words(_STATISTIC.sub("", name)) for name in columns}
    windy = any(re.search(_WIND_SPEED, text) for text in said.values())
    meanings = {}
    for name, text in said.items():
        meaning = _first_rule(text) or _first_rule(words(uoms.get(name, "")))
        if meaning is None and windy:
            meaning = _BESIDE_WIND_SPEED.get(text)
        meanings[name] = meaning or Meaning.UNKNOWN
    return meanings


def words(name: str) -> str:
    """In lower case with spaces between: "GenBear2_Temp" gives "gen bear 2 temp"."""
    return " ".join(_WORD.findall(name)).casefold()


def sensor_of(name: str) -> str:
    """The same for oil_avg, oil_max and oil_std, which a logger writes of one sensor."""
    return " ".join(_AVERAGE.sub("", _SPREAD.sub("", words(name))).split())


def is_spread(name: str) -> bool:
    """Whether it is an extreme or a deviation, and not the reading or its average."""
    return bool(_SPREAD.search(words(name)))


def is_total(name: str) -> bool:
    """Whether it may add up the units' own signals, so that each one's fault moves it."""
    return bool(re.search(r"\b(tot|total|sum|summe|plant|site|farm|park)\b|gesamt", words(name)))


def is_current(name: str) -> bool:
    return bool(re.search(_CURRENT, words(name)))


def says_running(name: str) -> bool:
    """Whether a switch of this name is on while its machine works."""
    return bool(re.fullmatch(_RUNNING, words(name)))


def _first_rule(text: str) -> Meaning | None:
    return next((meaning for meaning, pattern in _RULES if re.search(pattern, text)), None)
