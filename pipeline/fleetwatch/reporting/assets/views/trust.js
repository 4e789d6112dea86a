// How far to trust the result: its rows, its sensors, its limits and its fit.

const SKIPPED = new Map(Object.entries(data.explanations));
// Far too many flags are this multiple of the rate asked for, and one of these shares. A few real faults
// flag some per cent of a fleet's rows, but none in the units that never had an alarm.
const [MANY_TIMES, MANY_IN_ALL, MANY_IN_QUIET] = [10, 0.1, 0.02];
const STRONG_AUTOCORRELATION = 0.3;

const total = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);
const figureColumn = (heading) => [heading, ".number.detail.named"];
const inMode = (fit) => (fit.mode == null ? "" : ` (${fit.mode})`);
const faultyUnits = () => Object.entries(summary.units.status).filter(([status]) => status in UNIT_FAULTS);

/** [heading, value for each output]: from held-out baseline where the method has it, else from the charted units. */
function autocorrelations() {
  const held = summary.fits.filter((fit) => fit.calibration?.autocorrelation);
  if (held.length) return held.map((fit) => [`Autocorrelation${inMode(fit)}`, fit.calibration.autocorrelation]);
  return data.autocorrelation.some(known) ? [["Autocorrelation", data.autocorrelation]] : [];
}

/** Words for a share of flagged rows that is far above what was asked for, or else null. */
function tooManyFlags() {
  const flags = data.monitors.map((name) => summary.flags[name]);
  const later = flags.some((each) => each.later_rows > 0);
  const share = Math.max(...flags.map((each) => (later ? each.later_share : each.share) ?? 0));
  const inQuiet = Math.max(...data.monitors.map((name) => data.quiet[name] / data.quiet.scored));
  const many = share > MANY_IN_ALL || inQuiet > MANY_IN_QUIET;
  if (!many || share <= MANY_TIMES * summary.false_alarm_rate) return null;
  return (
    `${percent(share)} of ${later ? "the rows after the baseline" : "all rows"} are flagged, against ` +
    `${percent(summary.false_alarm_rate)} asked for. Unless faults account for that, the baseline or the inputs ` +
    "do not cover today's conditions, and small incidents may be false."
  );
}

/** What a reader should know before acting on the alarms. */
function concerns() {
  const found = [tooManyFlags(), ...summary.job.warnings].filter(Boolean);
  const skipped = total(summary.rows.skipped);
  const faulty = total(Object.fromEntries(faultyUnits()));
  const calibrated = summary.fits.some((fit) => fit.calibration?.autocorrelation);
  if (skipped > 0.05 * summary.rows.read)
    found.push(`${percent(skipped / summary.rows.read)} of the rows could not be scored.`);
  if (faulty) found.push(`${counted(faulty, "unit")} cannot be fully judged, for want of data.`);
  if (!data.bounded && ["fleet", "two-level", "mixture"].includes(summary.method)) {
    found.push(
      "The model learned from all rows, so a long fault is partly taken for normal. Set --baseline or --baseline-until.",
    );
  }
  if (
    !calibrated &&
    summary.method !== "drift" &&
    data.autocorrelation.some((value) => value > STRONG_AUTOCORRELATION)
  ) {
    found.push(
      "Residuals resemble the ones before them, but the limits assume that they do not. Expect more false alarms than asked for.",
    );
  }
  return found;
}

function trustView() {
  const found = concerns();
  return [
    el("h1", { tabindex: -1 }, "How far to trust it"),
    found.length ? found.map((text) => el("p.note", text)) : el("p.hint", "The run gave no warnings."),
    rowAccount(),
    sensorFaults(),
    automaticChoices(),
    provenance(),
    forAnalysts("calibration and the fit", flagRates(), residualMemory(), convergence()),
  ];
}

/** A monitor whose record names no other source has its limit from the data. */
const fromData = (calibration) => calibration != null && calibration.limit !== "theory";

function flagRates() {
  const columns = [
    ["Monitor"],
    ...["Asked for", "Units that never alarmed", "After the baseline", "All rows"].map(figureColumn),
    ["Limit from", ".detail.named"],
  ];
  const rows = Object.entries(summary.flags).map(([name, flags]) => {
    const chart = !(name in data.quiet);
    const sources = new Set(
      summary.fits.map((fit) => (fromData(fit.calibration?.[name]) ? "held-out baseline" : "theory")),
    );
    return [
      monitorName(name),
      chart ? `one alarm in ${count(data.arl0)} rows` : percent(summary.false_alarm_rate),
      percent(data.quiet[name] / data.quiet.scored),
      percent(flags.later_share),
      percent(flags.share),
      chart ? "" : [...sources].join(" and "),
    ];
  });
  const extended = summary.fits.flatMap((fit) =>
    data.monitors
      .filter((name) => fit.calibration?.[name]?.supported_rate > summary.false_alarm_rate)
      .map((name) => `${name}${inMode(fit)} ${percent(Math.min(1, fit.calibration[name].supported_rate))}`),
  );
  return section(
    "Share of rows flagged",
    "Healthy rows should be flagged about as often as was asked for. Real faults raise the share, so units that " +
      `never alarmed (here ${data.quiet.units ? count(data.quiet.units) : "none"}) are the fairest check, though it errs low.`,
    table(columns, rows, "table.cards"),
    extended.length > 0 &&
      el(
        "p.hint",
        `The baseline is long enough to check the limits down to these rates, and rarer ones are extrapolated: ${extended.join(", ")}.`,
      ),
  );
}

function rowAccount() {
  const { read, scored, partial, filtered, merged, skipped } = summary.rows;
  const lines = [
    ["Scored on every signal", scored - partial],
    ["Scored on some signals only", partial],
    ["Left out by --where", filtered],
    ["Merged into other rows by --resample or --tag", merged],
    ...Object.entries(skipped).map(([why, rows]) => [`Skipped: ${SKIPPED.get(why) ?? why}`, rows]),
  ].filter(([, rows]) => rows > 0);
  const aside = summary.baseline_rows_set_aside;
  return section(
    "Where the rows went",
    `${counted(read, "row")} read. A skipped row never counts as healthy.`,
    table(
      [["What happened"], ["Rows", ".number"], ["Share", ".number"]],
      lines.map(([what, rows]) => [what, count(rows), percent(rows / read)]),
    ),
    aside > 0 &&
      el("p.hint", `${counted(aside, "baseline row")} looked faulty, and the model did not learn from them.`),
  );
}

function sensorFaults() {
  const examples = (status) =>
    units
      .filter((unit) => unit.status === status)
      .slice(0, 8)
      .map((unit, i) => [i ? ", " : "", unitLink(unit.unit)]);
  const faults = faultyUnits().map(([status, n]) => [UNIT_FAULTS[status], count(n), examples(status)]);
  const missing = Object.entries(summary.rows.missing).sort((a, b) => b[1] - a[1]);
  const resets = summary.unusual_resets.map((reset) => [
    unitLink(reset.unit),
    reset.output,
    withMeasure(signed(reset.jump), signalCalled(reset.output)),
    String(reset.time),
  ]);
  return section(
    "Sensor and data faults",
    faults.length ? "" : "No unit has a failed sensor, frozen telemetry or a silent logger now.",
    faults.length > 0 && table([["Fault"], ["Units", ".number"], ["Such as"]], faults),
    missing.length > 0 &&
      table(
        [["Column"], ["Missing values", ".number"]],
        missing.map(([name, cells]) => [name, count(cells)]),
      ),
    resets.length > 0 && [
      el("h3", "Resets that moved a signal unlike the others"),
      table([["Unit"], ["Signal"], ["Moved by", ".number"], ["At"]], resets),
    ],
  );
}

function residualMemory() {
  const found = autocorrelations();
  if (!found.length) return null;
  const allowed = summary.fits.some((fit) => fit.calibration?.shift?.limit === "data");
  return section(
    "Residual autocorrelation",
    `${AUTOCORRELATION}${allowed ? " The limits were set from the baseline to allow for it, so a fault has to be larger to show." : ""}`,
    table(
      [["Signal"], ...found.map(([heading]) => [heading, ".number"])],
      data.outputs.map((name, j) => [
        name,
        ...found.map(([, values]) => (known(values[j]) ? values[j].toFixed(2) : "–")),
      ]),
    ),
  );
}

function convergence() {
  const figures = ["Units", "Rounds", "Last change of the objective"].map(figureColumn);
  const columns = [["Model"], ["Converged", ".detail.named"], ...figures];
  const rows = summary.fits.map((fit, i) => {
    const [before, last] = data.objectives[i];
    const verdict = fit.converged == null ? "no model" : fit.converged ? "yes" : badge("alarm", "no");
    return [
      summary.method + inMode(fit),
      verdict,
      count(fit.units),
      String(fit.rounds ?? "–"),
      number(Math.abs(last - before), 2),
    ];
  });
  return section("The fit", "", table(columns, rows, "table.cards"));
}

function automaticChoices() {
  if (!summary.chosen.length) return null;
  const rows = summary.chosen.map(({ option, value, reason }) => [
    option === "left_out" ? "left out" : `--${option.replaceAll("_", "-")}`,
    [value ?? "none"].flat().join(", "),
    reason,
  ]);
  return section(
    "What was chosen for you",
    "The baseline has to be healthy, and a fault must not move an input. To change a choice, edit config.toml in the result's folder and run again with --config and --overwrite.",
    table(
      [
        ["Option", ".time"],
        ["Choice", ".story"],
        ["Why", ".story"],
      ],
      rows,
      "table.cards",
    ),
  );
}

function provenance() {
  const parted = updated ? "Some rows came by an update. This is one run over them all. " : "";
  return section(
    "Settings",
    `${parted}Options that are not shown have their defaults.`,
    el("pre", data.command.lines.join(" \\\n  ")),
    data.command.model && [
      el("p.hint", "MODEL is another result, which was fitted with:"),
      el("pre", data.command.model.join("\n")),
    ],
  );
}
