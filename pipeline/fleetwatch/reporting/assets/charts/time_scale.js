// A time axis on which a long gap in the rows takes little room.

const DATE_STEPS = [1e3, 1e4, 6e4, 6e5, 36e5, 6 * 36e5, DAY];

class TimeScale {
  /** `gaps` are [from, to, room], in order. Without any, a time is its own place. */
  constructor(gaps) {
    this.gaps = gaps;
  }

  place(time) {
    if (time == null) return time;
    const saved = ([from, to, room]) => within((time - from) / (to - from)) * (to - from - room);
    return this.gaps.reduce((place, gap) => place - saved(gap), time);
  }

  time(place) {
    return this.gaps.reduce(
      (time, [from, to, room]) => time + within((time - from) / room) * (to - from - room),
      place,
    );
  }

  /** A figure that was made in times, redrawn on this scale. It shows the times in `range`. */
  draw([traces, layout], range) {
    const xaxis = { ...timeAxis(), range: range.map((time) => this.place(time)), ...layout.xaxis };
    if (!this.gaps.length) return [traces, { ...layout, xaxis }];
    const moved = (shape) =>
      shape.xref === "paper" ? shape : { ...shape, x0: this.place(shape.x0), x1: this.place(shape.x1) };
    const shown = this.gaps.filter(([from, to]) => to > range[0] && from < range[1]);
    return [
      traces.map((trace) => ({ ...trace, x: trace.x.map((time) => this.place(time)) })),
      {
        ...layout,
        xaxis: { ...xaxis, type: "linear", ...this.ticks(xaxis.range) },
        shapes: [...(layout.shapes ?? []), ...shown.map(gapShape)].map(moved),
      },
    ];
  }

  /** At round times, evenly spaced on the page, and none inside a gap. */
  ticks([left, right], wanted = narrow() ? 3 : 7) {
    const apart = (right - left) / wanted;
    const step = dated
      ? (DATE_STEPS.findLast((length) => length < apart / 2) ?? 1)
      : 10 ** Math.floor(Math.log10(apart / 2));
    const times = Array.from({ length: wanted }, (_, i) => this.time(left + (i + 0.5) * apart))
      .map((time) => Math.round(time / step) * step)
      .filter((time) => !this.gaps.some(([from, to]) => time > from && time < to));
    const label = (time) => (dated ? when(time).replace(" 00:00", "") : String(+time.toPrecision(15)));
    return { tickvals: times.map((time) => this.place(time)), ticktext: times.map(label) };
  }
}

const within = (share) => Math.min(Math.max(share, 0), 1);

const gapShape = ([from, to]) => ({
  type: "rect",
  x0: from,
  x1: to,
  yref: "paper",
  y0: 0,
  y1: 1,
  fillcolor: "white",
  line: { color: COLOURS.soft, width: 1, dash: "dot" },
  label: { text: `gap: about ${lasting(to - from)}`, textangle: -90, font: { size: 11, color: COLOURS.soft } },
});
