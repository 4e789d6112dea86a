// The period that a page's charts share, and the points that they draw in it.

const FEWEST_EVEN = 24; // points in view, for all to be made as long as the longest
const UNEVEN_POINTS = 64; // or else each is at least this part of the view
const LEAST_SWIPE = 24; // pixels

class Zoom {
  /** `presets` are [label, period]. The first is shown unless the address gives a period. */
  constructor(history, presets) {
    this.scale = new TimeScale(history.gaps);
    this.whole = this.padded([history.first[0], history.last.at(-1)]);
    this.presets = presets.map(([label, range]) => [label, range ? this.padded(range) : this.whole]);
    this.history = history;
    this.panels = [];
    this.status = el("span.hint", { role: "status" });
    const labels = this.presets.map(([label]) => label);
    this.bar = choices("Period", labels, 0, (i) => this.choose(this.presets[i][1]));
    this.bar.classList.add("small", "period");
    this.bar.append(
      el("button", { type: "button", onclick: () => this.widen() }, "Zoom out"),
      this.status,
      el("span.hint.wide", "Drag across a chart to zoom."),
    );
    const asked = periodInAddress();
    const preset = this.presets.find(
      ([, range]) => String(range.map(timeInAddress)) === String(asked?.map(timeInAddress)),
    );
    this.show(preset?.[1] ?? asked ?? this.presets[0][1]);
  }

  padded([from, to]) {
    const margin = (this.scale.place(to) - this.scale.place(from)) / 100 || 1;
    return [from - margin, to + margin];
  }

  choose(range) {
    const [from, to] = range === this.presets[0][1] ? [] : range.map(timeInAddress);
    remember({ from, to });
    this.show(range);
  }

  widen() {
    const [from, to] = this.range;
    const wider = [Math.max(2 * from - to, this.whole[0]), Math.min(2 * to - from, this.whole[1])];
    this.choose(wider[0] < wider[1] && String(wider) !== String(this.whole) ? wider : this.whole);
  }

  show(range) {
    this.range = range;
    this.points = pointsIn(this.history, range);
    const { finest, coarsest } = this.points;
    const rows = finest < coarsest ? `${count(finest)} to ${count(coarsest)}` : count(coarsest);
    this.status.textContent = coarsest > 1 ? `A point is ${rows} rows.` : "";
    if (!coarsest) this.status.textContent = "This unit has no rows in this period.";
    this.presets.forEach(([, own], i) => this.bar.children[i].setAttribute("aria-pressed", own === range));
    this.panels = this.panels.filter((box) => box.isConnected);
    for (const box of this.panels) box.draw();
  }

  /** `figure` takes the points in view. */
  plot(label, height, figure) {
    const inView = () => {
      const [traces, layout] = figure(this.points);
      const fixed = { hovermode: "x", ...layout, yaxis: { ...layout.yaxis, fixedrange: true } };
      return this.scale.draw([traces.filter(Boolean), fixed], this.range);
    };
    return plot(label, height, inView, (box) => {
      this.panels.push(box);
      this.followFingers(box);
      box.on("plotly_relayout", (change) => {
        if ("xaxis.range[0]" in change || "xaxis.range[1]" in change)
          this.choose(box.layout.xaxis.range.map((place) => this.scale.time(fromAxis(place))));
        else if ("xaxis.autorange" in change) this.choose(this.presets[0][1]);
      });
    });
  }

  /** One finger drawn sideways marks a period, and two pinch. Up and down is left to scroll the page. */
  followFingers(box) {
    const marked = el("div.marked");
    let [began, moved] = [[], []];
    const places = ({ touches }) => [...touches].map((touch) => [touch.clientX, touch.clientY]);
    const swiped = () => {
      const [across, down] = [0, 1].map((axis) => Math.abs(moved[0][axis] - began[0][axis]));
      return began.length === 1 && across > Math.max(LEAST_SWIPE, down);
    };
    const listen = (name, listener) => box.addEventListener(name, listener, { capture: true, passive: true });
    listen("touchstart", (event) => (began = moved = places(event)));
    listen("touchmove", (event) => {
      if (event.touches.length !== began.length) return;
      moved = places(event);
      if (!swiped()) return marked.remove();
      const [from, to] = [began[0][0], moved[0][0]].map((x) => x - box.getBoundingClientRect().left);
      Object.assign(marked.style, { left: `${Math.min(from, to)}px`, width: `${Math.abs(to - from)}px` });
      box.append(marked);
    });
    listen("touchend", () => {
      marked.remove();
      const area = box.querySelector(".nsewdrag").getBoundingClientRect();
      const [left, right] = this.range.map((time) => this.scale.place(time));
      const placeAt = ([x]) => left + ((right - left) * (x - area.left)) / area.width;
      let range = began.length === 1 && swiped() && [placeAt(began[0]), placeAt(moved[0])];
      if (began.length === 2 && Math.abs(moved[1][0] - moved[0][0]) > LEAST_SWIPE) {
        // What lay under each finger at first stays under it.
        const perPixel = (placeAt(began[1]) - placeAt(began[0])) / (moved[1][0] - moved[0][0]);
        range = [area.left, area.right].map((x) => placeAt(began[0]) + perPixel * (x - moved[0][0]));
      }
      if (began.length === 1 && !range) tellNearest(box, placeAt(began[0]));
      began = moved = [];
      if (range && range[0] !== range[1])
        this.choose(range.sort((a, b) => a - b).map((place) => this.scale.time(place)));
    });
  }
}

/** For a tap, which has no hovering: what the uppermost line says at this place on the time axis. */
function tellNearest(box, place) {
  const { x = [], customdata } = box.data.findLast((trace) => trace.customdata) ?? {};
  const distances = x.map((each) => (each == null ? Infinity : Math.abs(each - place)));
  box.nextSibling.textContent = customdata?.[distances.indexOf(Math.min(...distances))] ?? "";
}

const fromAxis = (value) =>
  typeof value === "string" ? Date.parse(`${value.replace(" ", "T")}${value.includes(" ") ? "Z" : ""}`) : value;

/**
 * The points in `range`, joined until each has as many rows as the longest, unless that would leave too few.
 * A trace is finer in places, and drawn as it is, those would look noisier than the means beside them.
 */
function pointsIn(history, [from, to]) {
  const every = history.at.map((_, i) => i);
  const sum = (group, value) => group.reduce((total, i) => total + value(i), 0);
  const rowsOf = (group) => sum(group, (i) => history.rows[i]);
  const inView = every.filter((i) => history.last[i] >= from && history.first[i] <= to);
  const coarsest = inView.reduce((most, i) => Math.max(most, history.rows[i]), 0);
  const even = rowsOf(inView) >= FEWEST_EVEN * coarsest;
  const finest = even ? coarsest : 2 ** Math.floor(Math.log2(Math.max(rowsOf(inView) / UNEVEN_POINTS, 1)));
  const drawn = every.filter(
    (i) => (history.last[i + 1] ?? Infinity) >= from && (history.first[i - 1] ?? -Infinity) <= to,
  );
  const groups = [];
  let held = Infinity;
  for (const i of drawn) {
    if (held >= finest || history.breaks[i]) (groups.push([]), (held = 0));
    groups.at(-1).push(i);
    held += history.rows[i];
  }
  if (held < finest / 2 && groups.length > 1 && !history.breaks[groups.at(-1)[0]]) groups.at(-2).push(...groups.pop());

  const having = (values) => groups.map((group) => group.filter((i) => known(values[i])));
  const mean = (values, among = values) =>
    having(among).map((group) => sum(group, (i) => history.rows[i] * values[i]) / rowsOf(group));
  const largest = (values) =>
    having(values).map((group) => group.reduce((a, b) => (values[b] > values[a] ? b : a), group[0]));
  const at = (values, places) => places.map((i) => values[i] ?? NaN);
  const [starts, ends] = [0, -1].map((place) => groups.map((group) => group.at(place)));
  return {
    finest,
    coarsest,
    at: mean(history.at),
    first: at(history.first, starts),
    last: at(history.last, ends),
    breaks: at(history.breaks, starts),
    rows: groups.map(rowsOf),
    score(s) {
      const worst = largest(history.peak[s].map((peak, i) => peak / history.limit[s][i]));
      const [peak, limit, peakAt] = ["peak", "limit", "peakAt"].map((name) => at(history[name][s], worst));
      const flagged = groups.map((group) => sum(group, (i) => history.flagged[s][i]));
      return { mean: mean(history.mean[s]), peak, limit, peakAt, flagged };
    },
    signal(readings) {
      const highest = (values) => at(values, largest(values));
      const lowest = (values) => at(values, largest(values.map((value) => -value)));
      const unscored = mean(readings.measured);
      const departure = mean(readings.departure);
      const measured = mean(readings.measured, readings.departure).map((value, i) =>
        known(value) ? value : unscored[i],
      );
      return {
        measured,
        departure,
        expected: measured.map((value, i) => value - departure[i]),
        low: lowest(readings.low),
        high: highest(readings.high),
        least: lowest(readings.least),
        most: highest(readings.most),
        zero: highest(readings.zero),
      };
    },
  };
}
