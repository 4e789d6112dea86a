// What all charts share.

const COLOURS = {
  ink: "#1c2530",
  soft: "#56616e",
  blue: "#0072b2",
  faint: "#8fbfdc",
  grey: "#9aa4af",
  alarm: "#c44e00",
  green: "#007a5a",
  grid: "#e9ecf0",
};
const narrow = () => window.innerWidth <= 700;
const byFinger = () => matchMedia("(pointer: coarse)").matches;
const axisTitle = (text) => ({ text: plain(text), standoff: 6, font: { size: 12 } });
const timeAxis = () =>
  dated
    ? { type: "date", nticks: narrow() ? 4 : 0, tickangle: 0 }
    : { type: "linear", exponentformat: "none", title: axisTitle(timeName) };

/** The parts of a trace that have its points' values told in the line under the chart, where they hide nothing. */
const telling = (texts) => ({ customdata: texts, hoverinfo: "none" });
const told = (...pieces) => pieces.flat().filter(Boolean).join(" · ");

/** A chart that is drawn once the text around it is on the screen. `figure` gives [traces, layout]. */
function plot(label, height, figure, drawn = () => {}) {
  const box = el("div.plot", { role: "img", "aria-label": label, style: `height: ${height}px` });
  const readout = el("p.readout");
  box.draw = async () => {
    const [traces, { xaxis, yaxis, ...layout }] = figure();
    const axis = { gridcolor: COLOURS.grid, zeroline: false, exponentformat: "SI" };
    const spike = { showspikes: true, spikemode: "across", spikethickness: -2, spikecolor: COLOURS.soft };
    await Plotly.react(
      box,
      traces.filter(Boolean),
      {
        height,
        margin: { l: 48, r: 8, t: 6, b: 24 },
        font: { family: "system-ui, sans-serif", size: 12, color: COLOURS.ink },
        showlegend: false,
        dragmode: byFinger() ? false : "zoom", // a finger has to scroll the page
        xaxis: { ...axis, ...spike, ticks: "outside", tickcolor: COLOURS.grid, automargin: true, ...xaxis },
        yaxis: { ...axis, ticklabelstandoff: 4, ...yaxis },
        ...layout,
      },
      { responsive: true, displayModeBar: false, showTips: false, doubleClick: !byFinger() && "autosize" },
    );
    if (!("drawn" in box.dataset)) {
      box.on("plotly_hover", ({ points }) => (readout.textContent = points[0].customdata ?? ""));
      drawn(box);
    }
    box.dataset.drawn = "";
  };
  return [box, readout];
}

/** Plotly takes far longer to start than the rest of the page, so it waits until a chart needs it. */
const startPlotly = () => document.head.append(el("script", document.getElementById("library").textContent));

/** One at a time, so that the page answers in between. Those behind a closed fold wait for it to open. */
async function drawPlots(root) {
  if (!window.Plotly && !document.hidden) await new Promise(requestAnimationFrame);
  for (const box of root.querySelectorAll(".plot")) {
    await new Promise((resume) => setTimeout(resume));
    if (!box.isConnected || box.closest("details:not([open])") || box.layout) continue;
    if (!window.Plotly) startPlotly();
    await box.draw();
  }
}

function replaceContent(root, ...children) {
  for (const box of root.querySelectorAll(".js-plotly-plot")) Plotly.purge(box);
  root.replaceChildren(...el("div", children).childNodes);
  drawPlots(root);
}

// Paper is narrower than a screen, and a drawing without a view box would be cut off and not scaled.
addEventListener("beforeprint", () => {
  for (const drawing of document.querySelectorAll(".main-svg"))
    drawing.setAttribute("viewBox", `0 0 ${drawing.getAttribute("width")} ${drawing.getAttribute("height")}`);
});
addEventListener("afterprint", () => {
  for (const drawing of document.querySelectorAll(".main-svg")) drawing.removeAttribute("viewBox");
});

/** What an analyst may want, and an engineer need not see. */
function forAnalysts(title, ...children) {
  const fold = el("details.fold", el("summary", `For the analyst: ${title}`), children);
  fold.open = address().has("analyst");
  fold.addEventListener("toggle", () => {
    if (fold.isConnected) remember({ analyst: fold.open ? 1 : null });
    drawPlots(fold);
  });
  return fold;
}

/** A logarithmic axis from `low` to `high`, with plain numbers at round values. */
function logAxis(low, high, ticksuffix = "") {
  const range = [Math.log10(low), Math.log10(high)];
  const decades = range[1] - range[0];
  const ticks = [-2, -1, 0, 1].flatMap((power) => [10 ** power, 3 * 10 ** power]);
  if (decades > 2.3 || high > 100) return { type: "log", range, ticksuffix, dtick: Math.ceil(decades / 6) };
  return { type: "log", range, tickvals: ticks, ticktext: ticks.map((tick) => number(tick) + ticksuffix) };
}

/** An incident's leading signal less what was expected, as small as a word. It needs no Plotly. */
function smallChart({ departures, period: shown, start, end, byPeers }) {
  if (byPeers || !departures?.some(known)) return null;
  const [width, height] = [120, 30];
  const values = departures.filter(known);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const y = (value) => 2 + ((height - 4) * (high - value)) / (high - low || 1);
  const x = (time) => (width * (time - shown[0])) / (shown[1] - shown[0] || 1);
  const points = departures.flatMap((value, i) =>
    known(value) ? [((i + 0.5) * width) / departures.length, y(value)] : [],
  );
  return svg(
    "svg",
    { class: "small-chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Measured less expected" },
    svg("rect", { x: x(start), width: Math.max(x(end) - x(start), 2), height }),
    svg("line", { x2: width, y1: y(0), y2: y(0) }),
    svg("polyline", { points }),
  );
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
