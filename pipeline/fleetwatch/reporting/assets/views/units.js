// All units, each with its state.

const lastScored = (unit) => unit.last_scored ?? unit.last;

/** Whether the unit's scores are old news, because they ended long before the fleet's rows. */
const outdated = (unit) =>
  dated && unit.scored > 0 && data.span[1] - lastScored(unit) > (data.span[1] - data.span[0]) / 10;

/** What a unit's open incidents leave unsaid. */
const caveats = (unit) => [
  standingOf(unit).length ? unit.status in UNIT_FAULTS && el("span.line", dataFault(unit)) : unit.reason,
  unit.remark && el("small", `Remark: ${unit.remark}`),
  outdated(unit) && el("small", `Last scored ${when(lastScored(unit))}`),
];

const inBrief = (incident) =>
  el("span.line", incidentLink(incident, subjectOf(incident)), " ", sizeInWords(incident), " ", tagsOf(incident));

const UNIT_LIST = {
  view: "units",
  title: "Units",
  noun: "unit",
  items: units,
  searching: "Search units and signals",
  link: (unit) => ({ unit: unit.unit }),
  texts: (unit) => [unit.unit, unit.reason, ...standingOf(unit).flatMap(ANY_INCIDENTS.texts)],
  columns: [
    {
      heading: "State",
      classes: ".priority",
      show: (unit) => badge(unit.state),
      by: (unit) => -unit.rank,
      largest: true,
    },
    { heading: "Unit", classes: ".unit", show: (unit, kept) => unitLink(unit.unit, kept), by: (unit) => unit.unit },
    { heading: "What is wrong", classes: ".story", show: (unit) => [standingOf(unit).map(inBrief), caveats(unit)] },
    data.forecast && {
      heading: "Time left",
      classes: ".time.detail.left",
      show: (unit) => timeLeftInWords(unit.forecast),
      by: (unit) => timeLeft(unit.forecast),
    },
    {
      heading: "Incidents",
      classes: ".number.wide",
      show: (unit) => count(unit.incidents.length),
      by: (unit) => unit.incidents.length,
      largest: true,
    },
    clustered && {
      heading: "Cluster",
      classes: ".wide",
      show: (unit) => clusterName(unit.cluster),
      by: (unit) => clusterName(unit.cluster),
    },
    { heading: "Last row", classes: ".time.wide", show: (unit) => when(unit.last), by: (unit) => unit.last },
  ].filter(Boolean),
  filters: [
    {
      key: "state",
      options: [
        [null, `All ${count(summary.units.total)}`],
        ...Object.keys(STATES).map((state) => [
          state,
          badge(state, `${STATES[state][1]} ${count(summary.units[state])}`),
        ]),
      ],
      of: (unit) => unit.state,
    },
  ],
  incomplete:
    units.length < summary.units.total &&
    `This page lists the ${count(units.length)} most urgent. For any other, run: ${reportCommand("NAME")}`,
};

const unitsView = () => [
  el("h1", { tabindex: -1 }, counted(summary.units.total, "unit")),
  el("section", listView(UNIT_LIST)),
  forAnalysts("flags, T² scores and clusters", data.heat && flagPicture(), newestScores(), clustered && clusterTable()),
];

function flagPicture() {
  const { units: names, edges, gaps, shares } = data.heat;
  const rows = names.map((name, i) => ({
    name,
    label: unitLink(name),
    values: shares[i],
    colour: Math.sqrt, // which lets a few flags show beside a solid run of them
    tell: (share) => `${percent(share)} of rows flagged`,
    open: ([from, to]) => (location.hash = linkTo({ unit: name, from: timeInAddress(from), to: timeInAddress(to) })),
    incidents: unitNamed.get(name).incidents,
  }));
  const which = names.length < summary.units.total ? `, for the ${names.length} most urgent units` : "";
  return section(
    "Flags over time",
    `The share of rows over a limit${which}. Incidents are underlined.`,
    picture("Flagged rows, by unit and time", rows, edges, gaps),
    el("p.key", colourKey(0, "none", "all")),
  );
}

function clusterTable() {
  const columns = [["Cluster"], ...["Units", "Alarm", "Watch", "OK"].map((heading) => [heading, ".number"])];
  const rows = data.clusters.map(([cluster, [ok, watch, alarm]]) => [
    clusterName(cluster),
    ...[ok + watch + alarm, alarm, watch, ok].map(count),
  ]);
  return section(
    "Clusters",
    "Groups of like units. A unit borrows from, and is compared with, its own cluster.",
    table(columns, rows),
  );
}
