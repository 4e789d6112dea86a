// Times, amounts, incidents and forecasts in words.

const DAY = 86_400_000;
const timeName = data.clock.name ?? "row";
const timePrefix = /\d$/.test(timeName) ? `${timeName} = ` : `${timeName} `;
const [, timeNoun] = timeName.match(/^(row|cycle|flight|step|second|minute|hour|day|week)s?$/i) ?? [];

/** Timestamps are on the clock of the data's zone already, so they are shown as if in UTC. */
function when(time) {
  if (!known(time)) return "";
  if (!dated) return timePrefix + Number(time.toPrecision(15));
  const date = new Date(Math.round(time));
  if (!known(date.getTime())) return String(time);
  return date
    .toISOString()
    .replace("T", " ")
    .replace(/(:00)?\.000Z$|Z$/, "");
}

const atUtc = (made) => `${made.slice(0, 16).replace("T", " ")} UTC`;

function period(from, to) {
  if (from === to) return when(from);
  return `${when(from)} to ${dated ? when(to) : when(to).slice(timePrefix.length)}`;
}

/** A length of time in words. For timestamps, `day` is how much of it makes a day. */
function lasting(length, day = DAY) {
  const rounded = (value) => (value >= 2 ? Math.round(value) : +value.toPrecision(2));
  if (!dated)
    return timeNoun ? counted(rounded(length), timeNoun.toLowerCase()) : `${count(rounded(length))} ${timeName} units`;
  const lengths = { day: 1, hour: 24, minute: 1440, second: 86_400 };
  const name = Object.keys(lengths).find((each) => (length / day) * lengths[each] >= 2) ?? "second";
  return counted(rounded((length / day) * lengths[name]), name);
}

const withMeasure = (text, signal) => (signal?.measure ? `${text}\u00a0${signal.measure}` : text);
/** A name with its unit of measurement, unless it ends in that already. */
const titled = (name, measure) =>
  !measure || [`(${measure})`, `[${measure}]`, ` ${measure}`].some((end) => name.endsWith(end))
    ? name
    : `${name} (${measure})`;
const isPower = (signal) => dated && /^[kMG]?W$/.test(signal?.measure ?? "");

/** A deviation summed over time. For power that is energy. */
function totalInWords(total, signal) {
  if (!known(total)) return "";
  if (isPower(signal)) return `${number(Math.abs(total))}\u00a0${signal.measure}h ${total < 0 ? "lost" : "more"}`;
  if (!signal?.measure && dated) return `${signed(total)}\u00a0unit-hours`;
  if (!signal?.measure) return signed(total);
  return `${withMeasure(signed(total), signal)}\u00a0×\u00a0${dated ? "h" : (timeNoun ?? timeName)}`;
}

const INCIDENT_STATES = { open: "Open", acknowledged: "Acknowledged", accepted: "Accepted", ended: "Ended" };
const LABELS = { fault: "Confirmed fault", false: "False alarm", maintenance: "Maintenance" };
const TRENDS = { growing: "↗ growing", steady: "→ steady", easing: "↘ easing" };
const KINDS = { noise: "noisier", drift: "slow drift", limit: "past its limit" };

const idsOf = (kind) => new Set(updated ? summary[`${kind}_incidents`].map((entry) => entry.id) : []);
const [newIds, worseIds] = [idsOf("new"), idsOf("worse")];

const tagsOf = (incident) => [
  newIds.has(incident.id) && tag("new", "New"),
  worseIds.has(incident.id) && tag("new", "Worse"),
  ["acknowledged", "accepted"].includes(incident.state) && tag("over", INCIDENT_STATES[incident.state]),
  incident.label && tag("over", LABELS[incident.label]),
];

const whose = (incident) => incident.unit ?? (incident.site == null ? "All units" : `Site ${incident.site}`);
const subjectOf = (incident) => incident.component ?? incident.signals[0]?.name ?? "Dropped out together";

/** The leading signal where the subject is a component, and how many others are off. */
function signalsInWords({ component, signals: [leading, ...others] }) {
  const more = others.length > 0 && `and ${count(others.length)} more`;
  return [component != null && component !== leading?.name && leading?.name, more].filter(Boolean).join(" ");
}

function sizeInWords({ byPeers, kind, size, description, signals: [leading] }) {
  if (byPeers) return "unlike its peers";
  if (kind === "noise" || !known(size)) return KINDS[kind] ?? "";
  // The size is then the peak, and no longer what the signal reads.
  return (description.includes("read up to ") ? "up to " : "") + withMeasure(signed(size), leading);
}

/** For an open incident that has been at a higher priority than it is now. */
function onceHigher({ priority, log }) {
  const highest = Object.keys(PRIORITIES).find((name) => name === priority || log.some((row) => row.priority === name));
  return highest !== priority && el("small", `was ${highest}`);
}

/** For one that is open, up to the unit's newest row. */
function lengthOf(incident) {
  const newest = incident.standing ? unitNamed.get(incident.unit)?.last : null;
  return Math.max(newest ?? -Infinity, incident.end) - incident.start;
}

const lengthInWords = (incident) => (lengthOf(incident) ? lasting(lengthOf(incident)) : "one row");

const decisionOf = ({ state, decided, note }) =>
  (decided || note) &&
  el(
    "small",
    decided && ["accepted", "acknowledged"].includes(state) ? `${INCIDENT_STATES[state]} ${atUtc(decided)}` : "Note",
    note && [": ", el("q", note)],
  );

/** The unit's forecast, unless that is of a signal which the incident does not concern. */
function forecastFor(incident) {
  const forecast = incident.standing ? unitNamed.get(incident.unit)?.forecast : null;
  const concerned = forecast?.output == null || incident.signals.some(({ column }) => column === forecast.output);
  return concerned ? forecast : null;
}

/** Null for a unit that has failed already, so that it sorts last. */
const timeLeft = (forecast) => (forecast && forecast.status !== "failed" ? forecast.remaining : null);

/** The page's numbers are rounded to four digits. */
const isCapped = (left) => left === +summary.forecast.horizon?.toPrecision(4);

function dueDate(forecast, left) {
  const due = forecast.as_of + left * (dated ? DAY : 1);
  if (!dated) return when(data.clock.kind === "float" ? +due.toPrecision(4) : Math.round(due));
  return when(due).slice(0, forecast.remaining < 2 ? 16 : 10);
}

function timeLeftInWords(forecast) {
  const left = timeLeft(forecast);
  if (!left) return { failed: "has failed", reached: "at the limit" }[forecast?.status] ?? "";
  if (isCapped(left)) return `over ${lasting(left, 1)} left`;
  return [`${lasting(left, 1)} left`, el("small", dueDate(forecast, left))];
}

function forecastNote(forecast) {
  if (!forecast) return null;
  const { learned } = summary.forecast;
  const basis = learned
    ? `Learned from ${counted(learned.failures, "failure")} in this fleet. Before a failure it was typically ` +
      `${lasting(learned.error_before_failure, 1)} out, on units that it had not seen.`
    : "This holds only if the present trend goes on.";
  const { remaining, low, high, status } = forecast;
  const due = status === "forecast" && !isCapped(remaining);
  const latest = isCapped(high) ? "later" : dueDate(forecast, high);
  return el(
    "p",
    { id: "forecast" },
    el("b", "Forecast: "),
    forecast.description,
    due && [
      ". That is about ",
      el("b.time", dueDate(forecast, remaining)),
      ` (${dueDate(forecast, low)} to ${latest}).`,
    ],
    status === "forecast" && el("small", `The range holds nine times in ten. ${basis}`),
  );
}

const dataFault = (unit) => (unit.fault ? sentence(unit.fault) : UNIT_FAULTS[unit.status]);
const reportCommand = (name) => `fleetwatch report ${data.result} --unit ${forShell(name)}`;

const NO_TRACES =
  "This result was made with --no-report, so it keeps no measured and expected values, and no " +
  "control charts. The page shows what its tables hold. Run again without --no-report for the rest.";

const notCharted = (name, what) => [
  el("p.hint", `To stay small enough to mail, this page does not hold ${what}. This command adds all of the unit:`),
  commandToCopy(reportCommand(name)),
];
