// A unit's slopes and noise beside its peers'.

function peerSection(unit, history, { j, name }) {
  const { parameters, autocorrelation: memory } = history.signals[j] ?? {};
  const group = String(unit.cluster) in data.peers ? String(unit.cluster) : "fleet";
  const [peers, quantiles] = data.peers[group] ?? [0, null];
  const labels = [
    ...data.terms.map((term, i) => (i === 0 && term === "intercept" ? "Intercept" : `Slope on ${term}`)),
    "Noise (standard deviation)",
  ];
  const columns = [
    [name],
    ["This unit", ".number"],
    ["Peers' median", ".number"],
    ["Middle 90% of peers", ".number.wide"],
    ["◆ among its peers", ".wide"],
  ];
  const tables = summary.fits.map((fit, mode) => {
    const own = parameters?.[mode];
    if (!own?.some(known)) return null;
    const rows = labels.map((label, i) => {
      const [low, middle, high] = [0, 1, 2].map((q) => quantiles?.[q][mode][j][i]);
      const spread = known(low) ? `${number(low, 4)} to ${number(high, 4)}` : "–";
      return [label, number(own[i], 4), number(middle, 4), spread, rangeBar(own[i], low, middle, high)];
    });
    return [fit.mode != null && el("h3", `Mode ${fit.mode}`), table(quantiles ? columns : columns.slice(0, 2), rows)];
  });
  const among = group === "fleet" ? "the fleet" : `cluster ${clusterName(unit.cluster)}`;
  return section(
    "Slopes and noise",
    "What the model learned for this unit, and for units like it.",
    tables.some(Boolean) ? tables : el("p", "This page holds no fitted values for this unit."),
    el(
      "p.hint",
      peers > 0 && `Peers are ${counted(peers, "unit")} of ${among}. `,
      data.terms[0] === "intercept" &&
        `The intercept is what ${name} would read if every input were zero; it serves to compare units, and need ` +
          "not be a reading that can occur. ",
      data.terms.at(-1) !== "intercept" && `A slope is how far ${name} moves when that input rises by one. `,
      "Noise is its usual scatter about expected.",
    ),
    known(memory) &&
      el(
        "p.hint",
        `In this unit's baseline, ${name} has an autocorrelation of ${number(memory, 2)}. ${AUTOCORRELATION}`,
      ),
  );
}

function rangeBar(own, low, middle, high) {
  if (![own, low, high].every(known) || (low === high && own === low)) return null;
  const reach = 1.1 * Math.max(Math.abs(own - middle), 2 * (high - middle), 2 * (middle - low));
  const place = (value) => 50 + (50 * (value - middle)) / reach;
  const verdict = own > high ? "above most peers" : own < low ? "below most peers" : "within the range of its peers";
  return el(
    "div.range",
    { role: "img", "aria-label": verdict, title: verdict },
    el("span.peers", { style: `left: ${place(low)}%; width: ${place(high) - place(low)}%` }),
    el("span.middle", { style: "left: 50%" }),
    el("span.own", { style: `left: ${place(own)}%` }, "◆"),
  );
}
