// One incident: what was found, the evidence for it, and what can be done.

const SHARED_CAUSE =
  "The units moved together, so none of them is blamed. Look for a shared cause: weather that no input " +
  "records, a setting, the grid, or a sensor that all of them use.";

async function incidentView(id) {
  const incident = incidentWithId.get(id);
  const back = steps([INCIDENT_LIST, WORK_LIST], incident);
  if (!incident) {
    const why = INCIDENT_LIST.incomplete || "This result has no incident with that id.";
    return [back, el("h1", { tabindex: -1 }, id), el("p.note", why)];
  }
  const unit = unitNamed.get(incident.unit);
  const [signal, mistyped] = signalInAddress(incident.signals[0] ?? signals[0]);
  const title = [
    unit ? unitLink(unit.unit, { signal: signal.column }) : whose(incident),
    ": ",
    subjectOf(incident),
    " ",
  ];
  const [chart, ...evidence] = await (unit ? unitEvidence(unit, incident, signal) : siteEvidence(incident, signal));
  return [
    back,
    el("h1", { tabindex: -1 }, title, priorityBadge(incident.priority), " ", tagsOf(incident)),
    el("p.lead", unbroken(incident.description), decisionOf(incident)),
    mistyped,
    el("div.summary", facts(incident), chart),
    forecastNote(forecastFor(incident)),
    evidence,
    whatToDo(incident),
  ];
}

function facts(incident) {
  const [leading] = incident.signals;
  const { reading, size } = incident;
  const amount = (value) => withMeasure(number(value), leading);
  const entries = [
    [
      "Size",
      [
        sizeInWords(incident),
        known(reading) &&
          known(size) &&
          incident.kind !== "noise" &&
          el("small", `${amount(reading)}, expected ${amount(reading - size)}`),
      ],
    ],
    [
      incident.standing ? "Age" : "Lasted",
      [
        lengthInWords(incident),
        el("small", incident.standing ? `since ${when(incident.start)}` : `ended ${when(incident.end)}`),
      ],
    ],
    ["Trend", TRENDS[incident.trend]],
    ["Total", totalInWords(incident.total, leading)],
    ["Time left", timeLeftInWords(forecastFor(incident))],
  ];
  return el(
    "dl.facts",
    entries.filter(([, value]) => value).map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );
}

/** The signal's own charts, and then the other sections. */
async function unitEvidence(unit, incident, signal) {
  const history = await historyOf(unit.unit);
  if (!data.traced) return [el("p.note", NO_TRACES)];
  if (!history) return [el("section", notCharted(unit.unit, "this unit's charts"))];
  const zoom = new Zoom(
    history,
    [!incident.byPeers && ["The incident", incident.period], ["Everything"]].filter(Boolean),
  );
  const subject = { unit, history, zoom, incident };
  const readings = await readingsOf(history, signal);
  const own = el(
    "section",
    el("div.bar.apart", signalTitle(signal.name, signal), zoom.bar),
    await signalCharts(subject, signal),
  );
  const sisters = readings && (await sisterSection(subject, signal, readings));
  // Being unlike the peers is no change over time, so the unit's own charts would not show it.
  if (incident.byPeers) return [sisters ?? own, peerSection(unit, history, signal), sisters && own];
  return [
    own,
    await componentSection(subject, signal),
    sisters,
    readings && conditionSection(subject, signal, readings),
  ];
}

async function siteEvidence(change, signal) {
  const members = await sistersOf(change, signal);
  if (!members.length) return [el("p.note", SHARED_CAUSE)];
  const margin = Math.max(change.end - change.start, (data.span[1] - data.span[0]) / 20);
  const around = [Math.max(change.start - margin, data.span[0]), Math.min(change.end + margin, data.span[1])];
  const zoom = new Zoom(members[0].history, [["The change", around], ["Everything"]]);
  const names = members.map(({ unit }, i) => [i ? ", " : "", unitLink(unit.unit, { signal: signal.column })]);
  const chart = sisterPlot(zoom, change, signal, null, members, "measured");
  return [
    el(
      "section",
      el("div.bar.apart", signalTitle(signal.name, signal), zoom.bar),
      chart,
      key(["grey", names]),
      el("p", SHARED_CAUSE),
    ),
  ];
}

/** The page cannot change the result, so it gives the commands that do. */
function whatToDo(incident) {
  const target = incident.id;
  const command = (verb, options = "") =>
    commandToCopy(
      `fleetwatch ${verb} ${data.result} ${options}--note '' ${target.startsWith("-") ? "-- " : ""}${forShell(target)}`,
    );
  const label = (i) => command("label", `--as ${Object.keys(LABELS)[i]} `);
  const labelling = el("div", label(0));
  const course = incident.log.map(({ time, priority, paged }) => [
    when(time),
    priorityBadge(priority),
    paged ? "yes" : "no",
  ]);
  return [
    course.length > 0 && section("Its course", "", table([["Time", ".time"], ["Priority"], ["Paged"]], course)),
    incident.unit != null &&
      el(
        "section.decide",
        el("h2", "Record a decision"),
        incident.state === "open" && [el("p", "Someone has seen it, and it is still wrong:"), command("acknowledge")],
        incident.standing && [
          el("p", "It is the new normal, as after a repair or a new sensor. Its level is learned afresh:"),
          command("accept"),
        ],
        el("p", "What it turned out to be:"),
        choices("Label", Object.values(LABELS), 0, (i) => labelling.replaceChildren(label(i))),
        labelling,
      ),
    el("p.hint", `Incident ${incident.id}`, known(incident.raised) && `, raised at ${when(incident.raised)}`, "."),
  ];
}
