// The result, as `content.py` wrote it.

const data = JSON.parse(document.getElementById("data").textContent);
const summary = data.summary;
/** Every monitor that has a score in `units`, in the order that they are shown. */
const scoredBy = [...new Set(["shift", ...data.monitors, "unit"])];
const dated = data.clock.kind === "timestamp";
const updated = summary.job.command === "update";
const measures = new Map(data.measures);
const charts = new Map(data.charts.map((chart) => [chart.unit, chart]));

function records(columns) {
  const names = Object.keys(columns ?? {});
  return (columns?.unit ?? []).map((_, i) => {
    const record = {};
    for (const name of names) record[name] = columns[name][i];
    return record;
  });
}

/** The outputs, each with its number `j`, its `column` in the data and the operator's `name` for it. */
const signals = data.outputs.map((column, j) => {
  const described = data.described[j];
  return { ...described, j, column, name: described.name || column, measure: measures.get(column) };
});
const components = new Map(data.components); // each with the numbers of its signals
const signalCalled = (column) => signals.find((signal) => signal.column === column);

const excess = (unit, monitor) => (unit[`t2_${monitor}`] ?? NaN) / unit[`limit_${monitor}`];

const units = records(data.units);
const unitNamed = new Map(units.map((unit) => [unit.unit, unit]));
for (const unit of units) {
  const counting = scoredBy.filter((monitor) => monitor !== "unit" || !unit.remark);
  const ratios = counting.map((monitor) => excess(unit, monitor)).filter(known);
  unit.newest = ratios.length ? Math.max(...ratios) : null;
  Object.assign(unit, { incidents: [], episodes: [], failures: [], excluded: [] });
}
for (const alarm of records(data.alarms)) unitNamed.get(alarm.unit).episodes.push(alarm);
for (const row of records(data.forecast)) unitNamed.get(row.unit).forecast = row;
for (const log of ["failures", "excluded"]) for (const [name, time] of data[log]) unitNamed.get(name)[log].push(time);

/** What a site's units did together is listed as an incident that has no unit. */
function asIncident(change) {
  const time = (shown) => (dated ? Date.parse(`${shown.slice(0, 19).replace(" ", "T")}Z`) : shown);
  const named = `, ${change.outputs}, `;
  const others = signals.filter(({ column }) => column !== change.output && named.includes(`, ${column}, `));
  return {
    id: change.id,
    unit: null,
    site: change.site,
    start: time(change.since),
    end: time(change.until),
    state: change.open ? "open" : "ended",
    priority: change.priority,
    size: signalCalled(change.output) ? change.size : null,
    description: change.description,
    signals: [signalCalled(change.output), ...others].filter(Boolean).map((signal) => signal.j),
  };
}

const unitIncidents = records(data.incidents).map((incident, i) => Object.assign(incident, data.around[i]));
const incidents = [...unitIncidents, ...summary.fleet_changes.map(asIncident)];
for (const incident of incidents) {
  incident.standing = incident.state === "open" || incident.state === "acknowledged";
  incident.level = Object.keys(PRIORITIES).reverse().indexOf(incident.priority);
  incident.signals = incident.signals.map((j) => signals[j]);
  incident.byPeers = incident.id.endsWith("@peers");
  incident.log = [];
  unitNamed.get(incident.unit)?.incidents.push(incident);
}
incidents.sort((a, b) => b.standing - a.standing || b.level - a.level);
incidents.forEach((incident, rank) => (incident.rank = rank));
const incidentWithId = new Map(incidents.map((incident) => [incident.id, incident]));
for (const entry of records(data.log)) incidentWithId.get(entry.id).log.push(entry);

// Within a state, units go by their most serious open incident.
const standingOf = (unit) => unit.incidents.filter((incident) => incident.standing);
const stateOrder = (unit) => Object.keys(STATES).indexOf(unit.state);
const workOrder = (unit) => (unit.incidents[0]?.standing ? unit.incidents[0].rank : incidents.length);
units.sort((a, b) => stateOrder(a) - stateOrder(b) || workOrder(a) - workOrder(b));
units.forEach((unit, rank) => (unit.rank = rank));

const clustered = data.clusters.length > 1;
const clusterName = (cluster) => (cluster < 0 ? "none" : (data.groups?.[cluster] ?? String(cluster)));

/** Packed arrays by name. One with two axes is a list of its rows. */
async function unpack(packed) {
  const deflated = Uint8Array.from(atob(packed.bytes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const arrays = {};
  let start = 0;
  for (const [name, width, shape] of packed.arrays) {
    const length = shape.reduce((a, b) => a * b);
    const bytes = new Uint8Array(length * width).map(
      (_, i) => planes[start + (i % width) * length + Math.floor(i / width)],
    );
    const values = Array.from(new (width === 8 ? Float64Array : Float32Array)(bytes.buffer));
    const rows = () => Array.from({ length: shape[0] }, (_, i) => values.slice(i * shape[1], (i + 1) * shape[1]));
    arrays[name] = shape.length === 1 ? values : rows();
    start += bytes.length;
  }
  return arrays;
}

/** A value for every point, from one for each point of several rows. A single row's extremes are its `own` value. */
function atEveryPoint(rows, own, ofSummaries = []) {
  let next = 0;
  return own.map((value, i) => (rows[i] > 1 ? ofSummaries[next++] : value));
}

/** A unit's points in time, or null if the page has none. */
async function historyOf(name) {
  if (!charts.has(name)) return null;
  const arrays = await unpack(charts.get(name));
  const { at, rows, mean, centres } = arrays;
  return {
    ...charts.get(name),
    ...arrays,
    summarised: "peak" in arrays,
    first: atEveryPoint(rows, at, arrays.first),
    last: atEveryPoint(rows, at, arrays.last),
    peak: mean.map((own, s) => atEveryPoint(rows, own, arrays.peak?.[s])),
    peakAt: mean.map((_, s) => atEveryPoint(rows, at, arrays.peakAt?.[s])),
    conditions: arrays.conditions.map((values, k) => values.map((value) => value + centres[k])),
  };
}

/** One signal's values at those points, or null if the page has none. */
async function readingsOf(history, signal) {
  const packed = history?.signals[signal.j];
  if (!packed?.bytes) return null;
  const arrays = await unpack(packed);
  const readings = { zero: [], ...arrays };
  for (const name of ["low", "high"]) readings[name] = atEveryPoint(history.rows, arrays.departure, arrays[name]);
  for (const name of ["least", "most", "sample"])
    readings[name] = atEveryPoint(history.rows, arrays.measured, arrays[name]);
  for (const name of ["measured", "least", "most", "sample"])
    readings[name] = readings[name].map((value) => value + packed.centre);
  return readings;
}
