// One signal of one unit over time, and the marks on every chart of that unit.

const EXPECTED_LINE = { color: COLOURS.ink, width: 1.2, dash: "3px,2px" };

/** Runs of points that are joined by a line: it breaks at gaps in time and where `values` has none. */
function stretches(points, values) {
  const found = [];
  values.forEach((value, i) => {
    if (!known(value)) return;
    if (points.breaks[i] || !known(values[i - 1])) found.push([]);
    found.at(-1).push(i);
  });
  return found;
}

function line(points, values, style, tell) {
  const runs = stretches(points, values);
  const along = (value) => runs.flatMap((run) => [...run.map((i) => value(i, run)), null]);
  return {
    x: along((i) => points.at[i]),
    y: along((i) => values[i]),
    ...(tell ? telling(along((i) => told(pointTime(points, i), tell(i)))) : { hoverinfo: "skip" }),
    mode: runs.some((run) => run.length === 1) ? "lines+markers" : "lines",
    marker: { color: style.color, size: along((_, run) => (run.length === 1 ? 4 : 0)), line: { width: 0 } },
    line: { width: 1.6, ...style },
  };
}

function band(points, low, high) {
  const runs = stretches(points, low);
  const outline = (up, down) => runs.flatMap((run) => [...run.map(up), ...run.map(down).reverse(), null]);
  const along = (values) => (i) => values[i];
  return {
    x: outline(along(points.at), along(points.at)),
    y: outline(along(high), along(low)),
    mode: "lines",
    fill: "toself",
    fillcolor: "rgba(0,114,178,0.13)",
    line: { width: 0.5, color: "rgba(0,114,178,0.25)" }, // so that the range of a point on its own shows too
    hoverinfo: "skip",
  };
}

const pointTime = (points, i) =>
  period(points.first[i], points.last[i]) + (points.rows[i] > 1 ? ` (${counted(points.rows[i], "row")})` : "");

const incidentsIn = (unit, signal) =>
  unit.incidents.filter((incident) => !incident.byPeers && incident.signals.includes(signal));

function baselinesOf(unit, history) {
  if (!data.bounded) return [];
  return data.traced || unit.baseline_end == null ? history.baselines : [[unit.first, unit.baseline_end]];
}

const markKeys = (unit, history, spans, word = "incident") => [
  spans.length && ["episode", word],
  baselinesOf(unit, history).length && ["baseline", "baseline"],
  history.resets.length && ["reset", "maintenance"],
  unit.excluded.length && ["excluded", "muted or excluded period"],
  unit.failures.length && ["failure", "logged failure"],
];

const upright = (x0, x1, style) => ({ x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", ...style });
const shade = (from, to, fillcolor) => upright(from, to, { type: "rect", fillcolor, line: { width: 0 } });
const caption = (text, color) => ({
  text,
  textposition: "end",
  textangle: 0,
  xanchor: "left",
  yanchor: "top",
  font: { size: 11, color },
});
const rule = (at, style, text) =>
  upright(at, at, { type: "line", line: style, label: text && caption(text, style.color) });

/** `spans` are incidents or alarms. With a `chief` among them, the others are paler. */
const spanMarks = (spans, chief) =>
  spans.flatMap((span) => {
    const strong = !chief || span === chief;
    const edge = { color: strong ? COLOURS.alarm : "#dfae8c", width: 1 };
    return [
      shade(span.start, span.end, `rgba(230,120,40,${strong ? 0.13 : 0.05})`),
      rule(span.start, edge, LABELS[span.label]),
    ];
  });

const marks = (unit, history, spans, chief) => [
  ...baselinesOf(unit, history).map(([from, to]) => shade(from, to, "rgba(28,37,48,0.06)")),
  ...unit.excluded.map(([from, to]) => shade(from, to, "rgba(0,122,90,0.12)")),
  ...spanMarks(spans, chief),
  ...history.resets.map((time) => rule(time, { color: COLOURS.green, width: 1.5, dash: "4px,3px" })),
  ...unit.failures.map((time) => rule(time, { color: COLOURS.ink, width: 2 }, "failure")),
];

/** A level line with its words, from `x0` to `x1` or else across the chart. */
const levelMark = (y, text, [x0, x1] = []) => ({
  type: "line",
  ...(x0 == null ? { xref: "paper", x0: 0, x1: 1 } : { x0, x1 }),
  y0: y,
  y1: y,
  line: { color: COLOURS.alarm, width: 1.2, dash: "6px,3px" },
  label: {
    text: plain(text),
    textposition: x0 == null ? "start" : "middle",
    xanchor: x0 == null ? "left" : "center",
    yanchor: x0 == null || y < 0 ? "top" : "bottom",
    font: { size: 11, color: COLOURS.alarm },
  },
});

const signalTitle = (text, signal) => el("h3", titled(text, signal.measure));

function tellReading(points, values, signal) {
  const amount = (text) => withMeasure(text, signal);
  const { measured, expected, departure, low, high } = values;
  return (i) => [
    `${signal.name} ${amount(number(measured[i], 5))}`,
    known(expected[i])
      ? `expected ${amount(number(expected[i], 5))}, off by ${amount(signed(departure[i]))}`
      : "not scored",
    points.rows[i] > 1 && known(low[i]) && `single rows ${signed(low[i], 2)} to ${signed(high[i], 2)}`,
  ];
}

/** The charts of a `subject`: a unit with its history and the page's zoom, and the incident if it is of one. */
function measuredPlot({ unit, history, zoom, incident }, signal, readings, height) {
  return zoom.plot(`${signal.name}, measured and expected`, height, (points) => {
    const values = points.signal(readings);
    const zeros = points.at.filter((_, i) => values.zero[i] > 0);
    const dropped = { color: COLOURS.alarm, symbol: "triangle-down", size: 8 };
    const limits = ["min", "max"].filter((side) => known(signal[side]));
    return [
      [
        points.coarsest > 1 && band(points, values.least, values.most),
        line(points, values.measured, { color: COLOURS.blue }, tellReading(points, values, signal)),
        line(points, values.expected, EXPECTED_LINE),
        zeros.length > 0 && { x: zeros, y: zeros.map(() => 0), hoverinfo: "skip", mode: "markers", marker: dropped },
      ],
      {
        shapes: [
          ...marks(unit, history, incidentsIn(unit, signal), incident),
          ...limits.map((side) => levelMark(signal[side], `limit ${number(signal[side])}`)),
        ],
      },
    ];
  });
}

function departurePlot({ unit, history, zoom, incident }, signal, readings, height) {
  const sized =
    incident?.signals[0] === signal && known(incident.size) && !incident.byPeers && incident.kind !== "noise";
  // Like signals of the component are drawn on the leading one's scale, which also leaves room for its label.
  const alike = signal.measure && signal.measure === incident?.signals[0]?.measure && incident.kind !== "noise";
  const include = sized || (alike && known(incident.size) && !incident.byPeers) ? [0, 1.3 * incident.size] : 0;
  const spans = new Set([...incidentsIn(unit, signal), incident && !incident.byPeers && incident].filter(Boolean));
  return zoom.plot(`${signal.name}, measured less expected`, height, (points) => {
    const values = points.signal(readings);
    const shapes = marks(unit, history, [...spans], incident);
    if (sized) shapes.push(levelMark(incident.size, signed(incident.size), [incident.start, incident.end]));
    return [
      [
        points.coarsest > 1 && band(points, values.low, values.high),
        line(points, values.departure, { color: COLOURS.blue }, tellReading(points, values, signal)),
      ],
      { shapes, yaxis: { zeroline: true, zerolinecolor: COLOURS.ink, autorangeoptions: { include } } },
    ];
  });
}

/** For a signal that the page holds only in the unit's picture. */
function roughPlot({ history, zoom }, signal) {
  const { edges, picture: means } = history;
  const x = means[signal.j].map((_, i) => (edges[i] + edges[i + 1]) / 2);
  const texts = means[signal.j].map((mean, i) => told(when(x[i]), `off by ${withMeasure(signed(mean, 2), signal)}`));
  const trace = {
    x,
    y: means[signal.j],
    mode: "lines",
    line: { color: COLOURS.blue, shape: "hvh" },
    ...telling(texts),
  };
  return zoom.plot(`${signal.name}, measured less expected`, 200, () => [[trace], { yaxis: { zeroline: true } }]);
}

async function signalCharts(subject, signal) {
  const { unit, history } = subject;
  const readings = await readingsOf(history, signal);
  const less = signalTitle("Measured less expected", signal);
  if (!readings) return [less, roughPlot(subject, signal), notCharted(unit.unit, "this signal's readings")];
  if (!readings.measured.some(known)) return el("p", `${signal.name} has no value in this unit.`);
  return [
    measuredPlot(subject, signal, readings, narrow() ? 190 : 230),
    less,
    departurePlot(subject, signal, readings, narrow() ? 160 : 190),
    key(
      ["line", "measured"],
      ["dotted", "expected"],
      history.summarised && ["band", "range of single rows"],
      readings.zero.some(Boolean) && ["zero", "dropped to zero"],
      ...markKeys(unit, history, incidentsIn(unit, signal)),
    ),
  ];
}
