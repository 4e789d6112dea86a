// The address holds all that is chosen, so that Reload, Back and a link give the same view.

const LIST_KEYS = ["q", "priority", "state", "sort"];

const address = () => new URLSearchParams(location.hash.slice(1));

/** Values that are null are left out. A view's name has the empty value, and is written bare. */
function linkTo(values) {
  const given = Object.entries(values).filter(([, value]) => value != null);
  const bare = new RegExp(`(^|&)(${Object.keys(VIEWS).join("|")})=(?=&|$)`);
  return `#${String(new URLSearchParams(given)).replace(bare, "$1$2")}`;
}

const fromAddress = (...names) => Object.fromEntries(names.map((name) => [name, address().get(name)]));

/** Change the address without a step in the browser's history. */
function remember(changes) {
  history.replaceState(history.state, "", linkTo({ ...Object.fromEntries(address()), ...changes }));
  dispatchEvent(new Event("remembered"));
}

const unitLink = (name, more = {}) => el("a", { href: linkTo({ unit: name, ...more }) }, name);
const incidentLink = (incident, text, more = {}) => el("a", { href: linkTo({ incident: incident.id, ...more }) }, text);

const timeInAddress = (time) =>
  dated ? new Date(Math.round(time)).toISOString().replace(/(:00)?\.000Z$|Z$/, "") : +time.toPrecision(15);

/** [from, to], or null where the address gives no period that can be read. */
function periodInAddress() {
  const read = (text) => (dated ? Date.parse(text.includes("T") ? `${text}Z` : text) : Number(text));
  const [from, to] = ["from", "to"].map((name) => read(address().get(name) || "none"));
  return from < to ? [from, to] : null;
}

/** The signal that the address names, or else `usual` with a notice if it names one that is not there. */
function signalInAddress(usual) {
  const asked = address().get("signal");
  const found = signalCalled(asked) ?? signals.find((signal) => signal.name === asked);
  const text = `This result has no signal “${asked}”. ${usual.name} is shown instead.`;
  return [found ?? usual, asked != null && !found && el("p.note", { role: "alert" }, text)];
}

function signalPicker(chosen, choose) {
  const options = signals.map((signal) => el("option", { value: signal.j }, signal.name));
  const picker = el("select", { "aria-label": "Signal", onchange: () => choose(signals[picker.value]) }, options);
  picker.value = chosen.j;
  return picker;
}
