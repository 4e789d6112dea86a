// The monitors' scores: one unit's over time, and every unit's newest.

const MOST_POINTS = 1000;
const FLAG = { color: COLOURS.alarm, symbol: "triangle-up" };
const LIMIT_LINE = { color: COLOURS.ink, width: 1, dash: "dash" };

function scorePlot({ unit, history, zoom }, s) {
  const name = data.scores[s];
  if (!history.mean[s].some(known)) return el("p.hint", "No row has this score.");
  const score = s < data.monitors.length ? "T²" : "score";
  return zoom.plot(`${monitorName(name)} ${score} over time, against its limit`, 180, (points) => {
    const { mean, peak, limit, peakAt, flagged } = points.score(s);
    const tell = (i) => [
      points.rows[i] > 1
        ? `mean ${score} ${number(mean[i])}, highest ${number(peak[i])}`
        : `${score} ${number(mean[i])}`,
      `limit ${number(limit[i])}`,
      points.rows[i] > 1 && `${count(flagged[i])} flagged`,
    ];
    const limits = limit.filter(known).sort((a, b) => a - b);
    const usual = limits[limits.length >> 1] ?? 1;
    const top = Math.max(usual, ...peak.filter(known));
    // Far past the limit a linear axis would flatten it, and a logarithmic one needs a floor.
    const floor = top > 8 * usual && usual > 0 ? usual / 30 : -Infinity;
    const raised = (values) => values.map((value) => Math.max(value, floor));
    const over = (values) => values.filter((_, i) => flagged[i] > 0);
    const traces = [
      points.coarsest > 1 && line(points, raised(peak), { color: COLOURS.faint, width: 1 }),
      line(points, raised(mean), { color: COLOURS.blue }, tell),
      line(points, limit, LIMIT_LINE),
      { x: over(peakAt), y: over(peak), hoverinfo: "skip", mode: "markers", marker: { ...FLAG, size: 6 } },
    ];
    const linear = { range: [Math.min(0, ...mean.filter(known)), top * 1.12] };
    const alarms = unit.episodes.filter((alarm) => alarm.monitor === name);
    return [
      traces,
      { yaxis: known(floor) ? logAxis(floor / 1.2, top * 1.6) : linear, shapes: marks(unit, history, alarms) },
    ];
  });
}

function newestScores() {
  // The most urgent are all drawn, and the rest thinned evenly.
  const stride = Math.ceil(units.length / MOST_POINTS);
  const drawn = units.filter((_, i) => i < MOST_POINTS / 2 || i % stride === 0).sort((a, b) => byName(a.unit, b.unit));
  const opens = (box) =>
    box.on("plotly_click", ({ points }) => (location.hash = linkTo({ unit: drawn[points[0].x].unit })));
  const none = { unit: "Not judged: this needs enough like units, and a method that compares them." };
  const panel = (monitor) => [
    monitorHeading(monitor),
    drawn.some((unit) => known(excess(unit, monitor)))
      ? plot(
          `${monitorName(monitor)} score of each unit against its limit`,
          170,
          () => newestFigure(drawn, monitor),
          opens,
        )
      : el("p.hint", none[monitor] ?? "No unit has this score."),
  ];
  const which =
    drawn.length < summary.units.total ? ` Drawn: ${count(drawn.length)} units, the most urgent among them.` : "";
  return section(
    "Where each unit stands now",
    `Each unit's newest T² score, as a multiple of its limit. ${T_SQUARED}${which}`,
    key(["dot", "under the limit"], ["flag", "over it"], ["dashed", "limit"]),
    scoredBy.map(panel),
  );
}

function newestFigure(drawn, monitor) {
  const ratios = drawn.map((unit) => excess(unit, monitor));
  const places = drawn.map((_, i) => i).filter((i) => known(ratios[i]));
  const floor = Math.max(0.01, Math.min(0.3, ...places.map((i) => ratios[i])));
  const top = Math.max(2, ...places.map((i) => ratios[i]));
  const size = drawn.length > 300 ? 4 : drawn.length > 60 ? 6 : 9;
  const tell = (i) => told(drawn[i].unit, ofLimit(ratios[i]), `T² ${number(drawn[i][`t2_${monitor}`])}`);
  const points = (over, marker) => {
    const some = places.filter((i) => ratios[i] > 1 === over);
    return {
      x: some,
      y: some.map((i) => Math.max(ratios[i], floor)),
      mode: "markers",
      marker,
      ...telling(some.map(tell)),
    };
  };
  const letters = Math.min(12, Math.max(...drawn.map((unit) => unit.unit.length)));
  const every = Math.ceil(drawn.length / (narrow() ? 3 : letters > 9 ? 8 : 12));
  const tickvals = drawn.map((_, i) => i).filter((i) => i % every === 0);
  const ticktext = tickvals.map((i) => plain(shortened(drawn[i].unit, 12)));
  return [
    [points(false, { color: COLOURS.blue, size }), points(true, { ...FLAG, size: size + 3 })],
    {
      xaxis: { showgrid: false, showspikes: false, tickangle: 0, tickvals, ticktext },
      yaxis: { ...logAxis(floor / 1.8, top * 2, "×"), fixedrange: true },
      shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: LIMIT_LINE }],
    },
  ];
}
