// One unit: all its signals over time, any one of them in full, and its incidents.

const FULL_COLOUR = 5; // standard deviations from expected
const SEEN_AT_ONCE = 33; // rows of the picture, before it scrolls
const MOST_IN_BRIEF = 3;

async function unitView(name) {
  const unit = unitNamed.get(name);
  const back = steps([UNIT_LIST], unit, ["signal", "from", "to", "analyst"]);
  if (!unit) {
    const why = UNIT_LIST.incomplete
      ? notCharted(name, "that unit")
      : el("p.note", "This result has no unit of that name.");
    return [back, el("h1", { tabindex: -1 }, name), why];
  }
  const history = await historyOf(name);
  const open = standingOf(unit);
  const listed =
    unit.incidents.length > 0 &&
    el(
      "section",
      el("h2", "Incidents"),
      incidentTable(unit.incidents, "priority", "what", "size", "total", "start", "lasted", "chart"),
    );
  return [
    back,
    el("h1", { tabindex: -1 }, /^\d+$/.test(name) && "Unit ", name, " ", badge(unit.state)),
    el(
      "p.lead",
      unit.state === "ok" && "No incident is open.",
      open
        .slice(0, MOST_IN_BRIEF)
        .map((incident) => el("span.brief", priorityBadge(incident.priority), " ", inBrief(incident))),
      open.length > MOST_IN_BRIEF && el("small", `and ${count(open.length - MOST_IN_BRIEF)} more, listed below`),
      caveats(unit),
    ),
    forecastNote(unit.forecast),
    !data.traced && el("p.note", NO_TRACES),
    history
      ? await unitCharts(unit, history, listed)
      : [unit.rows > 0 && el("section", notCharted(name, "this unit's charts")), listed],
    el("p.hint", unitFacts(unit)),
  ];
}

function unitFacts(unit) {
  if (!unit.rows) return "";
  return [
    `${count(unit.scored)} of ${counted(unit.rows, "row")} scored, ${period(unit.first, unit.last)}. `,
    data.bounded ? `${counted(unit.baseline_rows, "row")} in the baseline. ` : "All rows are the baseline. ",
    clustered && `Cluster ${clusterName(unit.cluster)}.`,
  ];
}

async function unitCharts(unit, history, listed) {
  const named = signals.find(({ column }) => unit.reason?.startsWith(`${column} `));
  const [first, mistyped] = signalInAddress(
    standingOf(unit)[0]?.signals[0] ?? named ?? unit.incidents[0]?.signals[0] ?? signals[0],
  );
  const newest = history.at.length > 60 && [
    history.first[Math.max(history.rows.findLastIndex((rows) => rows > 1) + 1, history.at.length - 50)],
    history.last.at(-1),
  ];
  const zoom = new Zoom(history, [["Everything"], newest && ["Newest rows", newest]].filter(Boolean));
  const subject = { unit, history, zoom };
  const [signalBox, peerBox] = [el("div"), el("div")];

  async function show(signal) {
    picker.value = signal.j;
    const drawn = data.traced && (await signalCharts(subject, signal));
    if (Number(picker.value) !== signal.j) return; // another was chosen meanwhile
    const facts = history.signals[signal.j] ?? {};
    replaceContent(
      signalBox,
      drawn,
      besidePeers(signal, facts),
      sensitivityLine(signal, facts),
      data.traced && el("p.hint", expectedMeans),
    );
    replaceContent(peerBox, peerSection(unit, history, signal));
  }
  function choose(signal, range) {
    remember({ signal: signal.column });
    if (mistyped) mistyped.remove();
    if (range) zoom.choose(range);
    return show(signal);
  }
  const lead = async (signal, range) => (await choose(signal, range), detail.scrollIntoView({ block: "nearest" }));
  const picker = signalPicker(first, choose);
  const detail = el("section", el("div.bar.apart", picker, zoom.bar), signalBox);
  await show(first);
  return [
    mistyped,
    data.traced && signalPicture(unit, history, lead),
    detail,
    listed,
    forAnalysts("T² charts, alarms and slopes", monitorSection(subject), alarmTable(unit), peerBox),
  ];
}

function signalPicture(unit, history, lead) {
  const order = [...new Set(signals.map(({ component }) => component))];
  const grouped = [...signals].sort((a, b) => order.indexOf(a.component) - order.indexOf(b.component));
  const troubled = (signal) => incidentsIn(unit, signal).length > 0;
  if (signals.length > SEEN_AT_ONCE) grouped.sort((a, b) => troubled(b) - troubled(a));
  const rows = grouped.map((signal) => ({
    name: signal.name,
    label: el("button", { type: "button", onclick: () => lead(signal) }, signal.name),
    values: history.picture[signal.j],
    colour: (mean) => mean / (FULL_COLOUR * history.noise[signal.j]) || 0,
    tell: (mean) => `${withMeasure(signed(mean, 2), signal)} from expected`,
    open: (range) => lead(signal, range),
    incidents: incidentsIn(unit, signal),
  }));
  return el(
    "section",
    picture("All signals over time", rows, history.edges, history.gaps),
    el(
      "p.key",
      colourKey(-1, "below expected", "above"),
      el(
        "span",
        `Full colour is ${FULL_COLOUR} standard deviations. Incidents are underlined. Choose a cell to see it.`,
      ),
    ),
  );
}

function besidePeers(signal, { ranking: [difference, share] = [] }) {
  if (!known(difference)) return null;
  const amount =
    withMeasure(number(Math.abs(difference)), signal) +
    (Math.abs(share ?? 1) < 1 ? ` (${percent(Math.abs(share))})` : "");
  const link = el("a", { href: linkTo({ ranking: "", signal: signal.column }) }, "its peers");
  return el(
    "p",
    `${signal.name} reads ${amount} ${difference < 0 ? "below" : "above"} `,
    link,
    " under the same conditions.",
  );
}

/** What the monitors can see in this signal, and so what they cannot. */
function sensitivityLine(signal, { sensitivity: [step, delay] = [] }) {
  if (!known(step)) return null;
  const move = { 1: "rise", "-1": "fall", 0: "rise or fall" }[data.directions[signal.j]];
  const soon = known(delay) ? ` within ${lasting(delay, 1)}` : "";
  const text = `A lasting ${move} of ${withMeasure(number(step, 2), signal)} would open an incident${soon}. A smaller one may go unseen.`;
  return el("p", { id: "sensitivity" }, text);
}

const expectedMeans =
  (["recursive", "hybrid"].includes(summary.method)
    ? "Expected is what the model predicted from the rows before. It keeps learning, so it follows a slow change."
    : "Expected is what this unit reads when it is healthy, under the same operating conditions.") +
  (data.neighbours ? " It includes any move that its neighbours made at the same time." : "");

function monitorSection(subject) {
  const { unit, history } = subject;
  const order = data.scores
    .map((_, s) => s)
    .sort((a, b) => (data.scores[b] === "shift") - (data.scores[a] === "shift"));
  const scored = scoredBy.filter((monitor) => known(excess(unit, monitor)));
  return section(
    "Monitors",
    `A row is flagged when its score, T², is over the limit. ${T_SQUARED}`,
    scored.length > 0 &&
      el("p.hint", `Newest scores: ${scored.map((name) => `${name} ${ofLimit(excess(unit, name))}`).join(", ")}.`),
    key(
      ["line", history.summarised ? "mean score" : "score"],
      history.summarised && ["faint", "highest"],
      ["dashed", "limit"],
      ["flag", "flagged"],
      ...markKeys(unit, history, unit.episodes, "alarm"),
    ),
    order.map((s) => [monitorHeading(data.scores[s]), scorePlot(subject, s)]),
  );
}

function alarmTable({ episodes, alarms }) {
  if (!episodes.length) return null;
  const time = (heading) => [heading, ".time.detail.named"];
  const columns = [
    ["State"],
    ["Monitor"],
    ["At its peak", ".story"],
    time("From"),
    time("Raised"),
    time("Last flag"),
    ["Peak", ".number.detail.named"],
  ];
  const rows = episodes.map((alarm) => [
    alarm.open ? badge("alarm", "Open") : "Ended",
    monitorName(alarm.monitor),
    alarm.description,
    ...[alarm.start, alarm.raised, alarm.end].map(when),
    ofLimit(alarm.peak / alarm.limit),
  ]);
  const some =
    episodes.length < alarms
      ? ` These are the newest ${count(episodes.length)} of ${count(alarms)}; the alarms table has them all.`
      : "";
  const hint = `The residual monitor can peak at a sudden change, even one back to normal.${some}`;
  return section("The monitors' alarms", hint, table(columns, rows, "table.cards"));
}
