// What bears on an incident besides its own signal: the component, sister units and the operating conditions.

const MOST_RELATED = 6;
const MOST_SISTERS = 6;
const MOST_DOTS = 500; // of each colour

/** The incident's signals, and then the others of its component. */
const relatedTo = (incident) => [
  ...new Set([...incident.signals, ...(components.get(incident.component) ?? []).map((j) => signals[j])]),
];

async function componentSection(subject, shown) {
  const others = relatedTo(subject.incident).filter((signal) => signal !== shown);
  const panels = [];
  for (const signal of others.slice(0, MOST_RELATED)) {
    const readings = await readingsOf(subject.history, signal);
    const link = incidentLink(subject.incident, signal.name, {
      ...fromAddress("list", ...LIST_KEYS),
      signal: signal.column,
    });
    const chart = readings ? departurePlot(subject, signal, readings, 140) : roughPlot(subject, signal);
    panels.push(el("div", el("h3", link, titled(signal.name, signal.measure).slice(signal.name.length)), chart));
  }
  const more = others.length > MOST_RELATED ? ` The unit's page has ${count(others.length - MOST_RELATED)} more.` : "";
  const hint = `Measured less expected. If only one of a component's signals is off, suspect its sensor.${more}`;
  return others.length > 0 && section("The component's other signals", hint, el("div.panels", panels));
}

/** Other units with points of this signal in the incident's time: of its cluster, and sound ones before others. */
async function sistersOf(incident, signal) {
  const own = unitNamed.get(incident.unit);
  const overlaps = ({ start, end }) => start <= incident.end && end >= incident.start;
  const unlike = (unit) => 2 * (own != null && unit.cluster !== own.cluster) + incidentsIn(unit, signal).some(overlaps);
  const found = [...charts.values()]
    .filter((chart) => chart.unit !== incident.unit && chart.signals[signal.j]?.bytes)
    .map((chart) => unitNamed.get(chart.unit))
    .filter((unit) => overlaps({ start: unit.first, end: unit.last }))
    .sort((a, b) => unlike(a) - unlike(b));
  const sisters = [];
  for (const unit of found.slice(0, MOST_SISTERS)) {
    const history = await historyOf(unit.unit);
    sisters.push({ unit, history, readings: await readingsOf(history, signal) });
  }
  return sisters;
}

/** `own` is null for a change of a whole site, which is no one unit's. */
function sisterPlot(zoom, incident, signal, own, sisters, field) {
  const label = `${signal.name} in sister units, ${field === "measured" ? "measured" : "measured less expected"}`;
  return zoom.plot(label, 210, () => {
    const trace = ({ unit, history, readings }, style) => {
      const points = pointsIn(history, zoom.range);
      const values = points.signal(readings)[field];
      return line(points, values, style, (i) => `${unit.unit}: ${withMeasure(number(values[i], 4), signal)}`);
    };
    const traces = sisters.map((sister) => trace(sister, { color: COLOURS.grey, width: 1 }));
    return [
      [...traces, own && trace(own, { color: COLOURS.blue, width: 2 })],
      { hovermode: "closest", shapes: spanMarks([incident]) },
    ];
  });
}

async function sisterSection({ unit, history, zoom, incident }, signal, readings) {
  const sisters = await sistersOf(incident, signal);
  if (!sisters.length) return null;
  const panel = (title, field) =>
    el(
      "div",
      signalTitle(title, signal),
      sisterPlot(zoom, incident, signal, { unit, history, readings }, sisters, field),
    );
  const names = sisters.map((sister, i) => [i ? ", " : "", unitLink(sister.unit.unit, { signal: signal.column })]);
  return section(
    "The same signal in sister units",
    "If they moved too, look for a shared cause. Their points may each stand for more rows, and so look smoother.",
    el("div.panels", panel("Measured", "measured"), panel("Measured less expected", "departure")),
    key(["line", unit.unit], ["grey", names]),
  );
}

function correlation(xs, ys) {
  const centred = (values) => {
    const mean = values.reduce((a, b) => a + b, 0) / values.length;
    return values.map((value) => value - mean);
  };
  const dot = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);
  const [x, y] = [centred(xs), centred(ys)];
  return dot(x, y) / Math.sqrt(dot(x, x) * dot(y, y)) || 0;
}

/** At most `MOST_DOTS` of these points, spread evenly over their rows where the trace is finer in places. */
function evenly({ rows }, points) {
  if (points.length <= MOST_DOTS) return points;
  const apart = points.reduce((total, i) => total + rows[i], 0) / MOST_DOTS;
  let passed = 0;
  return points.filter((i) => Math.floor(passed / apart) < Math.floor((passed += rows[i]) / apart));
}

/** Single rows: a sample of those before the incident and in no other, and of those during it. */
function conditionSection({ unit, history, incident }, signal, { sample }) {
  const every = history.at.map((_, i) => i).filter((i) => known(sample[i]));
  const troubled = (i) =>
    incidentsIn(unit, signal).some(({ start, end }) => history.last[i] >= start && history.first[i] <= end);
  const before = evenly(
    history,
    every.filter((i) => history.last[i] < incident.start && !troubled(i)),
  );
  const during = evenly(
    history,
    every.filter((i) => history.first[i] >= incident.start && history.last[i] <= incident.end),
  );
  const having = (rows, k) => rows.filter((i) => known(history.conditions[k][i]));
  const pairs = (rows, k) => [history.conditions[k], sample].map((values) => having(rows, k).map((i) => values[i]));
  const usable = history.conditions
    .map((_, k) => k)
    .filter((k) => having(before, k).length && having(during, k).length);
  if (!usable.length) return null;
  const strength = (k) => Math.abs(correlation(...pairs(before, k)));
  usable.sort((a, b) => strength(b) - strength(a));

  const box = el("div");
  function show(k) {
    const name = data.conditions[k];
    const dots = (rows, marker) => {
      const [x, y] = pairs(rows, k);
      const tell = (i, n) =>
        told(
          period(history.first[i], history.last[i]),
          `${name} ${number(x[n], 4)}`,
          `${signal.name} ${number(y[n], 4)}`,
        );
      return { x, y, mode: "markers", marker, ...telling(having(rows, k).map(tell)) };
    };
    const traces = [
      dots(before, { color: COLOURS.blue, size: 5, opacity: 0.4 }),
      dots(during, { color: COLOURS.alarm, size: 6, opacity: 0.8, symbol: "diamond" }),
    ];
    const xaxis = {
      title: axisTitle(titled(name, measures.get(name))),
      showspikes: false,
    };
    const figure = () => [traces, { xaxis, hovermode: "closest", dragmode: false }];
    replaceContent(box, signalTitle(signal.name, signal), plot(`${signal.name} against ${name}`, 280, figure));
  }
  const names = usable.map((k) => data.conditions[k]);
  const chosen = Math.max(names.indexOf(address().get("against")), 0);
  show(usable[chosen]);
  const picker = choices("Condition", names, chosen, (i) => (remember({ against: names[i] }), show(usable[i])));
  picker.classList.add("small");
  return section(
    "Against its operating conditions",
    "A sample of single rows. If those during the incident lie apart under the same conditions, the machine has " +
      "changed. If they lie beyond the others, it is working under conditions that it had not met.",
    usable.length > 1 && picker,
    box,
    key(["dot", "before"], ["diamond", "during the incident"]),
  );
}
