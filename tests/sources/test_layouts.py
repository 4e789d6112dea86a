"""One fleet with one set of defects gives the same scores and warnings in every layout."""

import re

import numpy as np
import pandas as pd
import pytest

import fleetwatch

SIGNALS = ["load", "a", "b"]
ROWS = 150


def spoiled_fleet(rng):
    """Cells of text, as rows of their first writing and rows that are written again."""
    count = rng.integers(3, 6)
    unit, step = np.divmod(np.arange(count * ROWS), ROWS)
    load = rng.uniform(20, 100, len(unit))
    fleet = pd.DataFrame({"load": load, "a": 0.2 * load + unit, "b": 0.1 * load - unit})
    fleet[["a", "b"]] += rng.normal(0, 0.5, (len(unit), 2))
    fleet.loc[(unit == 1) & (step > 120), "a"] += 4
    mark = rng.choice([".", ","])
    fleet = fleet.map(lambda value: f"{value:.2f}".replace(".", mark))
    for name in SIGNALS:
        fleet.loc[rng.choice(len(fleet), 6), name] = ["", "NaN", "Bad", "unavailable", "-9999", "-9999"]
    fleet.loc[rng.choice(len(fleet), rng.integers(1, 4)), "load"] = ">100"
    time = pd.Timestamp("2024-03-13") + pd.to_timedelta(step, "h")
    fleet = fleet.assign(
        unit=[f"u{u}" for u in unit], time=time.strftime(str(rng.choice(["%FT%R", "%d/%m/%Y %R"])))
    )
    # Whole times are written again, since a wide table has no line for one unit.
    sound = fleet.groupby("time").filter(lambda rows: rows.load.str.match(r"\d").all())
    again = sound[sound.time.isin(rng.choice(sound.time.unique(), 12))].copy()
    again.loc[rng.choice(again.index, 3), "load"] = "55"
    return (
        fleet,
        again,
        fleet[fleet.time.isin(rng.choice(fleet.time.unique(), 5))].assign(load="", a="", b=""),
    )


def as_wide(rows):
    wide = rows.pivot(index="time", columns="unit", values=SIGNALS)
    wide.columns = [f"{unit}_{name.upper() if unit == 'u2' else name}" for name, unit in wide.columns]
    return wide.reset_index()


def as_tags(rows):
    lines = rows.melt(["unit", "time"], SIGNALS, "tag")
    return lines.assign(tag=lines.tag.mask(lines.unit == "u2", lines.tag.str.upper()))


def as_split_tags(rows):
    lines = as_tags(rows)
    return lines.assign(tag="Plant/" + lines.unit + "/" + lines.tag).drop(columns="unit")


def write(path, parts, rng, broken=2):
    """Each part's lines in an order of their own, with some lines that do not fit among them."""
    shuffled = pd.concat([part.sample(frac=1, random_state=rng) for part in parts])
    lines = shuffled.to_csv(sep=";", index=False).splitlines()
    for place in rng.integers(60, len(lines), broken):
        lines.insert(place, lines[place] + ";0;0")
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.filterwarnings("ignore::fleetwatch.FleetwatchWarning")
@pytest.mark.parametrize("seed", range(3))
def test_every_layout_gives_the_same_scores_and_warnings(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fleet, again, empty = spoiled_fleet(rng)
    parts, tags = [empty, fleet, again], {"tag": "tag", "value": "value"}
    loads = write(tmp_path / "loads.csv", [part[["unit", "time", "load"]] for part in parts], rng)
    layouts = {
        "long": (lambda rows: rows, {"unit": "unit"}),
        "wide": (as_wide, {"wide": r"(?P<unit>u\d)_(?P<signal>.+)"}),
        "tags": (as_tags, {"unit": "unit", **tags}),
        "split tags": (as_split_tags, {"wide": r"Plant/(?P<unit>\w+)/(?P<signal>.+)", **tags}),
        "joined": (lambda rows: rows.drop(columns="load"), {"unit": "unit", "join": loads}),
    }
    common = {"time": "time", "inputs": "load", "outputs": "a,b", "baseline": 100, "missing": "-9999"}
    common |= {"timezone": rng.choice(["Europe/Paris", "-07:00"]), "no_report": True}
    found = {}
    for name, (reshaped, options) in layouts.items():
        path = write(tmp_path / f"{name}.csv", map(reshaped, parts), rng, broken=2 * (name != "joined"))
        result = fleetwatch.run(path, tmp_path / name, **common, **options)
        told = sorted(re.sub(r"^In \S+ \S+: ", "", text) for text in result.summary["job"]["warnings"])
        found[name] = result.table("scores").sort_values(["unit", "time"], ignore_index=True), told
    scores, told = found["long"]
    assert all(any(words in text for text in told) for words in ("conflicting", "do not fit", "'>100'"))
    assert len(scores) == len(fleet)
    for name in layouts:
        pd.testing.assert_frame_equal(found[name][0], scores, obj=name)
        assert found[name][1] == told, name
