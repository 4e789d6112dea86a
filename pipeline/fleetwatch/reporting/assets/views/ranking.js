// How each unit reads beside its peers under the same conditions.

const RANKING_HINT =
  "Each unit's mean reading since its last maintenance, less what the median of its peers would read under the " +
  "same conditions. It shows a unit that was weak from the first, which no incident can.";

/** The signal in which one unit stands furthest from the middle half of the fleet. */
function mostTelling() {
  const standsOut = ({ difference }) => {
    const sizes = difference.map(Math.abs).sort((a, b) => a - b);
    return sizes.at(-1) / sizes[sizes.length >> 1] || 0;
  };
  const scores = data.ranking.map(standsOut);
  return signals[scores.indexOf(Math.max(...scores))];
}

function rankingView() {
  const heading = el("h1", { tabindex: -1 }, "Beside their peers");
  if (!data.ranking)
    return [heading, el("p.note", "An earlier release made this result. Its next update adds the ranking.")];
  const [signal, mistyped] = signalInAddress(mostTelling());
  const picker = signalPicker(
    signal,
    ({ column }) => (location.hash = linkTo({ ranking: "", ...fromAddress(...LIST_KEYS), signal: column })),
  );
  const list = rankingList(signal);
  return [
    heading,
    el("p.hint", RANKING_HINT),
    mistyped,
    el("section", picker, list.items.length ? listView(list) : el("p", "No unit has a peer to be compared with.")),
  ];
}

function rankingList(signal) {
  const { ranked, ...columns } = data.ranking[signal.j];
  const items = records(columns);
  const furthest = Math.max(...items.map(({ difference }) => Math.abs(difference)));
  // The rows behind a difference are known only for a unit that has had no reset.
  const hours = (item) => (dated && !data.anyReset ? (unitNamed.get(item.unit)?.scored * data.spacing) / 36e5 : NaN);
  for (const item of items) item.total = +(item.difference * hours(item)).toPrecision(2) || null;
  const bar = ({ difference }) => {
    const width = (50 * Math.abs(difference)) / (furthest || 1);
    const style = `left: ${difference < 0 ? 50 - width : 50}%; width: ${width}%; background: ${colourAt(0.8 * Math.sign(difference))}`;
    return el("div.range", el("span.own-bar", { style }), el("span.middle", { style: "left: 50%" }));
  };
  const state = (item) => unitNamed.get(item.unit)?.state;
  return {
    view: "ranking",
    title: "Ranking",
    noun: "unit",
    items,
    searching: "Search units",
    texts: (item) => [item.unit],
    filters: [],
    columns: [
      {
        heading: "Difference",
        classes: ".size.number",
        show: (item) => el("b", withMeasure(signed(item.difference), signal)),
        by: (item) => item.difference,
        largest: items.some((item) => item.difference === furthest), // the end that stands out comes first
      },
      {
        heading: "Share",
        classes: ".number.detail",
        show: ({ share }) => (known(share) ? `${signed(100 * share, 2)}%` : ""),
        by: (item) => item.share,
      },
      {
        heading: "Unit",
        classes: ".unit",
        show: (item) => unitLink(item.unit, { signal: signal.column }),
        by: (item) => item.unit,
      },
      {
        heading: "State",
        classes: ".priority",
        show: (item) => state(item) && badge(state(item)),
        by: (item) => unitNamed.get(item.unit)?.rank,
      },
      { heading: "Below or above its peers", classes: ".story", show: bar },
      items.some((item) => known(item.total)) && {
        heading: "In all",
        classes: ".number.detail.named",
        show: (item) => totalInWords(item.total, signal),
        by: (item) => item.total,
      },
    ].filter(Boolean),
    incomplete:
      items.length < ranked && `These are the lowest and the highest of ${count(ranked)}; the ranking table has all.`,
  };
}
