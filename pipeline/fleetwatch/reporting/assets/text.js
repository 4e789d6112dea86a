// Elements and words. Text from the data only ever becomes a text node, or passes through `plain`.

/** `el("td.number", {title: "…"}, "text", child)`. Children that are null or false are left out. */
function el(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
      else node.setAttribute(name, value);
    }
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const section = (title, hint, ...children) =>
  el("section", el("h2", title), hint ? el("p.hint", hint) : null, children);

/** Columns are [heading, classes]; each row has a value for each. */
function table(columns, rows, kind = "table") {
  const heads = columns.map(([heading, classes = ""]) => el(`th${classes}`, { scope: "col" }, heading));
  const body = el(
    "tbody",
    rows.map((row) => tableRow(columns, row)),
  );
  return el("div.scroll", el(kind, el("thead", el("tr", heads)), body));
}

const tableRow = (columns, values) =>
  el(
    "tr",
    columns.map(([heading, classes = ""], i) => el(`td${classes}`, { "data-label": heading }, values[i])),
  );

/** Buttons of which one is pressed. `choose` gets its index. */
function choices(label, contents, chosen, choose) {
  const buttons = contents.map((content, i) =>
    el("button", { type: "button", "aria-pressed": i === chosen, onclick: () => press(i) }, content),
  );
  function press(i) {
    buttons.forEach((button, j) => button.setAttribute("aria-pressed", i === j));
    choose(i);
  }
  return el("div.bar", { role: "group", "aria-label": label }, buttons);
}

/** Plotly reads a few HTML tags in any text. */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);
/** So that no line breaks inside a date. */
const unbroken = (text) => text.split(/(\d{4}-\d\d-\d\d)/).map((piece, i) => (i % 2 ? el("span.time", piece) : piece));
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const forShell = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

const known = (value) => Number.isFinite(value);
const count = (value) => value.toLocaleString("en-US");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

function number(value, digits = 3) {
  if (!known(value)) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size > 0 && size < 1e-5)) return value.toExponential(digits - 1).replace("-", "−");
  if (size >= 1e6) return `${number(value / 1e6, digits)}\u00a0million`;
  const text = size >= 10 ** digits ? count(Math.round(value)) : String(Number(value.toPrecision(digits)));
  return text.replace("-", "−");
}

const signed = (value, digits) => (value > 0 ? "+" : "") + number(value, digits);
const percent = (share) => (known(share) ? `${number(100 * share, share > 0.95 ? 3 : 2)}%` : "–");
const ofLimit = (ratio) => (known(ratio) ? `${number(ratio, ratio > 0.95 && ratio < 1.05 ? 3 : 2)}× limit` : "–");

const STATES = { alarm: ["▲", "Alarm"], watch: ["◆", "Watch"], ok: ["●", "OK"] };
const badge = (state, text = STATES[state][1]) =>
  el(`span.state.${state}`, el("span", { "aria-hidden": true }, `${STATES[state][0]} `), text);

const PRIORITIES = { high: "■", medium: "▲", low: "◆" };
const priorityBadge = (priority, text = sentence(priority)) =>
  el(`span.state.${priority}`, el("span", { "aria-hidden": true }, `${PRIORITIES[priority]} `), text);
const tag = (kind, text) => el(`span.tag.${kind}`, text);

const COPIED_FOR = 2000; // milliseconds

/** Only the button of what is in the clipboard says so, and only for a moment. */
function commandToCopy(command) {
  const text = el("pre", command);
  const button = el("button", { type: "button", onclick: copy }, "Copy");
  let timer;
  async function copy() {
    getSelection().selectAllChildren(text); // ready for Ctrl+C, where the page may not use the clipboard
    const done = await navigator.clipboard?.writeText(command).then(
      () => true,
      () => false,
    );
    for (const other of document.querySelectorAll(".command button")) other.textContent = "Copy";
    button.textContent = done ? "Copied" : "Selected";
    clearTimeout(timer);
    timer = setTimeout(() => (button.textContent = "Copy"), COPIED_FOR);
  }
  return el("div.command", text, button);
}

const UNIT_FAULTS = {
  no_rows: "No row is left after filtering",
  no_model: "Too few baseline rows to fit a model",
  starting: "Too few rows yet to be scored",
  missing: "An input, the mode or every signal is missing",
  frozen: "The telemetry is frozen",
  dead_sensor: "A sensor is dead, stuck, invalid or filled in",
  silent: "It has stopped reporting",
};

// Each monitor's name, and the question that it asks.
const MONITORS = {
  shift: ["Shift", "have the signals moved, and stayed moved?"],
  slow: ["Slow", "has one signal's average over many rows crept away?"],
  residual: ["Residual", "is this one row far from what was expected?"],
  unit: ["Unit", "did the unit differ from its peers all along?"],
  shewhart: ["Shewhart chart", "the largest residual, in standard deviations"],
  ewma: ["EWMA chart", "the largest smoothed residual"],
  cusum: ["CUSUM chart", "the largest running sum of residuals"],
  mewma: ["MEWMA chart", "all smoothed residuals together"],
  rav: ["RAV chart", "has one signal left the others?"],
};
const monitorName = (monitor) => MONITORS[monitor]?.[0] ?? monitor;
const monitorHeading = (monitor) =>
  el("h3", monitorName(monitor), el("span.hint", ` – ${MONITORS[monitor]?.[1] ?? ""}`));

const T_SQUARED =
  "T² is the squared distance from expected, measured in the signals' usual scatter: the larger, the less " +
  "likely in a healthy unit.";
const AUTOCORRELATION =
  "Autocorrelation is how much one row's difference from expected resembles that of the row before: 0 is " +
  "independent noise, and near 1 is slow wander that the inputs do not explain.";

const key = (...entries) =>
  el(
    "p.key",
    entries.filter(Boolean).map(([mark, text]) => el("span", el(`i.${mark}`, { "aria-hidden": true }), text)),
  );
