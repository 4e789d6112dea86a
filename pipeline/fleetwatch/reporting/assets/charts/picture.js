// Many series over time as rows of coloured cells. It needs no Plotly.

const PALE = [238, 241, 244];
const WARM = [190, 70, 0];
const COOL = [0, 100, 170];

/** From pale at 0 to warm at 1, and to cool at −1. */
function colourAt(share) {
  const end = share > 0 ? WARM : COOL;
  return `rgb(${PALE.map((pale, i) => Math.round(pale + (end[i] - pale) * within(Math.abs(share))))})`;
}

const colourKey = (from, low, high) =>
  el(
    "span.colours",
    low,
    el("i", { style: `background: linear-gradient(90deg, ${[from, 0, 1].slice(from ? 0 : 1).map(colourAt)})` }),
    high,
  );

/**
 * Each of `rows` has a `label`, a `name`, `values` for the periods between `edges`, a function each to `colour`,
 * `tell` and `open` a cell, and `incidents` to underline.
 */
function picture(label, rows, edges, gaps) {
  const scale = new TimeScale(gaps);
  const [left, right] = [edges[0], edges.at(-1)].map((time) => scale.place(time));
  const across = (time) => 100 * within((scale.place(time) - left) / (right - left));
  const readout = el("p.readout");
  const whole = !dated && data.clock.kind !== "float";
  const rounded = (time) =>
    dated ? (edges[1] - edges[0] > 6e5 ? Math.round(time / 6e4) * 6e4 : time) : +time.toPrecision(6);
  const span = (i) =>
    whole ? period(edges[i] + 0.5, edges[i + 1] - 0.5) : period(rounded(edges[i]), rounded(edges[i + 1]));

  function strip(row) {
    const canvas = el("canvas", { width: row.values.length, height: 1 });
    const pen = canvas.getContext("2d");
    row.values.forEach((value, i) => {
      pen.fillStyle = known(value) ? colourAt(row.colour(value)) : "white";
      pen.fillRect(i, 0, 1, 1);
    });
    const cell = ({ clientX }) => {
      const area = canvas.getBoundingClientRect();
      return Math.min(
        Math.floor(row.values.length * within((clientX - area.left) / area.width)),
        row.values.length - 1,
      );
    };
    const tell = (i) => told(row.name, span(i), known(row.values[i]) ? row.tell(row.values[i]) : "no scored rows");
    const near = (i) => [edges[Math.max(i - 5, 0)], edges[Math.min(i + 6, edges.length - 1)]];
    const underline = ({ priority, start, end }) =>
      el(`i.${priority}`, { style: `left: ${across(start)}%; width: ${across(end) - across(start)}%` });
    return el(
      "div.strip",
      {
        onmousemove: (event) => (readout.textContent = tell(cell(event))),
        onclick: (event) => row.open(near(cell(event))),
      },
      canvas,
      row.incidents.filter((incident) => !incident.byPeers).map(underline),
    );
  }

  const { tickvals, ticktext } = scale.ticks([left, right], narrow() ? 2 : 6);
  const ticks = tickvals.map((place, i) =>
    el("span", { style: `left: ${(100 * (place - left)) / (right - left)}%` }, ticktext[i]),
  );
  const lines = rows.map((row) => [el("div.name", { title: row.name }, row.label), strip(row)]);
  return el(
    "div.picture",
    { role: "group", "aria-label": label },
    el(rows.length > 8 ? "div.rows.many" : "div.rows", lines),
    el("div.rows", el("small", dated ? "" : timeName), el("div.ticks", ticks)),
    readout,
  );
}
