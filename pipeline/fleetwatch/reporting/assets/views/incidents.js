// The work list, which is the first screen, and the list of all incidents.

const MOST_TO_CHECK = 12;

const standing = incidents.filter((incident) => incident.standing);
const openChanges = standing.filter((incident) => incident.unit == null);
const openAt = (priority) =>
  data.incidentCounts.open[priority] + openChanges.filter((change) => change.priority === priority).length;
const openInAll = Object.keys(PRIORITIES).reduce((sum, priority) => sum + openAt(priority), 0);
const incidentsInAll = data.incidentCounts.total + summary.fleet_changes.length;

const magnitude = (value) => (known(value) ? Math.abs(value) : null);
/** Where the total says more than the size: for energy, and for what comes and goes. */
const toldByTotal = (incident) => isPower(incident.signals[0]) || incident.kind === "noise";

const INCIDENT_COLUMNS = {
  priority: {
    heading: "Priority",
    classes: ".priority",
    show: (i) => [priorityBadge(i.priority), onceHigher(i)],
    by: (i) => -i.rank,
    largest: true,
  },
  unit: { heading: "Unit", classes: ".unit", show: (i) => (i.unit == null ? whose(i) : unitLink(i.unit)), by: whose },
  what: {
    heading: "Component",
    classes: ".what",
    show: (i, kept) => [incidentLink(i, subjectOf(i), kept), " ", tagsOf(i), el("small", signalsInWords(i))],
    by: subjectOf,
  },
  size: {
    heading: "Size",
    classes: ".size.number",
    show: (i) => [el("b", sizeInWords(i)), i.kind !== "noise" && KINDS[i.kind] && el("small", KINDS[i.kind])],
    by: (i) => (i.byPeers ? null : magnitude(i.size)),
    largest: true,
  },
  total: {
    heading: "Total",
    classes: ".number.detail.named",
    show: (i) => totalInWords(i.total, i.signals[0]),
    by: (i) => magnitude(i.total),
    largest: true,
  },
  start: {
    heading: "Start",
    classes: ".time.detail",
    show: (i) => unbroken(when(i.start)),
    by: (i) => i.start,
    largest: true,
  },
  age: { heading: "Age", classes: ".time.detail.named", show: lengthInWords, by: lengthOf, largest: true },
  lasted: {
    heading: "Lasted",
    classes: ".time.detail.named",
    show: (i) => [lengthInWords(i), i.standing && [" ", tag("open", "Open")]],
    by: lengthOf,
    largest: true,
  },
  trend: {
    heading: "Trend",
    classes: ".time.detail",
    show: (i) => el(`span.${i.trend ?? "steady"}`, TRENDS[i.trend]),
    by: (i) => i.trend,
  },
  left: {
    heading: "Time left",
    classes: ".time.detail.left",
    show: (i) => timeLeftInWords(forecastFor(i)),
    by: (i) => timeLeft(forecastFor(i)),
  },
  chart: {
    heading: "Off expected",
    classes: ".chart",
    show: (i, kept) =>
      smallChart(i) && el("a", { href: linkTo({ incident: i.id, ...kept }), tabindex: -1 }, smallChart(i)),
  },
};

/** These columns, without any that would be empty in all of `rows`. */
function incidentColumns(rows, ...names) {
  const filled = (name) =>
    !["total", "trend", "left"].includes(name) || rows.some((i) => INCIDENT_COLUMNS[name].by(i) != null);
  return names
    .filter(Boolean)
    .filter(filled)
    .map((name) => INCIDENT_COLUMNS[name]);
}

const priorityFilter = (label) => ({
  key: "priority",
  options: [
    [null, label(null, "All")],
    ...Object.keys(PRIORITIES).map((name) => [name, priorityBadge(name, label(name, sentence(name)))]),
  ],
  of: (incident) => incident.priority,
});

const someListed = (listed, total) =>
  listed < total &&
  `This page holds the ${count(listed)} most serious of ${count(total)}; the incidents table has all.`;

const ANY_INCIDENTS = {
  noun: "incident",
  searching: "Search units, components and signals",
  link: (incident) => ({ incident: incident.id }),
  texts: (i) => [
    whose(i),
    i.id,
    i.component,
    i.description,
    i.note,
    LABELS[i.label],
    ...i.signals.flatMap((s) => [s.name, s.column]),
  ],
};

const WORK_LIST = {
  ...ANY_INCIDENTS,
  view: "fleet",
  title: "Work list",
  items: standing,
  columns: incidentColumns(
    standing,
    "priority",
    "unit",
    "what",
    "size",
    standing.some(toldByTotal) && "total",
    "age",
    "trend",
    "left",
    "chart",
  ),
  filters: [priorityFilter((name, word) => `${word} ${count(name ? openAt(name) : openInAll)}`)],
  incomplete: someListed(standing.length, openInAll),
};

const INCIDENT_LIST = {
  ...ANY_INCIDENTS,
  view: "incidents",
  title: "Incidents",
  items: incidents,
  columns: incidentColumns(incidents, "priority", "unit", "what", "size", "total", "start", "lasted", "chart"),
  filters: [
    priorityFilter((_, word) => word),
    {
      key: "state",
      options: [
        [null, "Any time"],
        ["open", "Open"],
        ["past", "Past"],
      ],
      of: (i) => (i.standing ? "open" : "past"),
    },
  ],
  incomplete: someListed(incidents.length, incidentsInAll),
};

/** A few incidents, as on a unit's page. */
function incidentTable(rows, ...names) {
  const columns = incidentColumns(rows, ...names);
  const layout = columns.map((column) => [column.heading, column.classes]);
  return table(
    layout,
    rows.map((incident) => columns.map((column) => column.show(incident, {}))),
    "table.cards",
  );
}

function headline() {
  const { total, alarm, watch } = summary.units;
  const verb = (n) => (n === 1 ? "is" : "are");
  if (total === 1) return `The unit is ${alarm ? "in alarm" : watch ? "one to watch" : "OK"}`;
  if (alarm === total) return `All ${count(total)} units are in alarm`;
  if (alarm) return `${count(alarm)} of ${count(total)} units ${verb(alarm)} in alarm`;
  if (openChanges.some((change) => change.priority !== "low"))
    return "No unit is in alarm, but they have moved together";
  return watch
    ? `No unit is in alarm, but ${count(watch)} ${verb(watch)} to watch`
    : `All ${count(total)} units are OK`;
}

function workView() {
  const zone = data.clock.zone ? ` (${data.clock.zone})` : "";
  const caveats = concerns().length;
  const flood = tooManyFlags();
  const past = incidentsInAll - openInAll;
  return [
    el("h1", { tabindex: -1 }, headline()),
    el(
      "p.hint",
      `${counted(signals.length, "signal")}, ${period(...data.span)}${zone}. `,
      news(),
      caveats > 0 && el("a", { href: "#trust" }, `${counted(caveats, "thing")} to know before relying on this`),
    ),
    flood && el("p.note", flood),
    !data.traced && el("p.note", NO_TRACES),
    data.chosen.length > 0 &&
      el(
        "p.note",
        "Charts asked for: ",
        data.chosen.map((name, i) => [i ? ", " : "", unitLink(name)]),
      ),
    el(
      "section",
      standing.length ? listView(WORK_LIST) : el("p", "No incident is open."),
      past > 0 && el("a", { href: linkTo({ incidents: "", state: "past" }) }, counted(past, "past incident")),
    ),
    unitsToCheck(),
  ];
}

function news() {
  if (!updated || !summary.incidents) return null;
  const { new: opened, worse, ended } = summary.incidents;
  if (!(opened + worse + ended)) return "In the last update no incident was new, got worse or ended. ";
  const text = `${count(opened)} new, ${count(worse)} worse and ${count(ended)} ended`;
  return ["Incidents in the last update: ", el("a", { href: linkTo({ incidents: "", sort: "-start" }) }, text), ". "];
}

/** What no open incident tells: data faults, and units that trail their peers or are flagged. */
function unitsToCheck() {
  const reason = (unit) => (unit.status in UNIT_FAULTS ? dataFault(unit) : !standingOf(unit).length && unit.reason);
  const found = units.filter((unit) => unit.state !== "ok" && reason(unit));
  if (!found.length) return null;
  const rows = found.slice(0, MOST_TO_CHECK).map((unit) => [badge(unit.state), unitLink(unit.unit), reason(unit)]);
  return section(
    "Also to check",
    "",
    table(
      [
        ["State", ".priority"],
        ["Unit", ".unit"],
        ["Why", ".story"],
      ],
      rows,
      "table.cards",
    ),
    found.length > rows.length &&
      el("a", { href: "#units" }, `${count(found.length - rows.length)} more among the units`),
  );
}

const incidentsView = () => [
  el("h1", { tabindex: -1 }, `${counted(incidentsInAll, "incident")}, ${count(openInAll)} open`),
  el("section", incidents.length ? listView(INCIDENT_LIST) : el("p", "There has been no incident.")),
];
