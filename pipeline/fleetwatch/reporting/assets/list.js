// A list that can be filtered, searched and sorted. What is chosen stands in the address.
//
// It is described by `view` and `title`, its `items` in their usual order, the `noun` for one, and:
//   columns  each with a `heading`, `classes`, what to `show`, what to sort `by`, and whether `largest` comes first
//   filters  each with its `key` in the address, `options` as [value, label], and the value `of` an item
//   texts    of an item, to search in. An item whose first text is the very search comes first.
//   link     the address of an item's own page

const ROWS_AT_FIRST = 50;
const FEW_ROWS = 5; // which a phone shows without the means to narrow them
const MOST_PRINTED = 1000;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const sortKey = (column) => column.heading.toLowerCase().replaceAll(" ", "-");

/** [column, whether descending], which is the first column as it comes unless the address says otherwise. */
function sorting({ columns }) {
  const [, minus, key] = (address().get("sort") ?? "").match(/^(-?)(.*)$/s);
  const column = columns.find((each) => each.by && sortKey(each) === key);
  return column ? [column, minus === "-"] : [columns[0], Boolean(columns[0].largest)];
}

function arranged(list) {
  const chosen = address();
  const words = (chosen.get("q") ?? "").toLowerCase().split(/\s+/).filter(Boolean);
  const passes = (item) => list.filters.every(({ key, of }) => !chosen.get(key) || chosen.get(key) === of(item));
  const matches = (item) => {
    const text = list.texts(item).filter(Boolean).join("\n").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  const [column, descending] = sorting(list);
  const found = list.items.filter((item) => passes(item) && (!words.length || matches(item)));
  found.sort((first, second) => {
    const [a, b] = [column.by(first), column.by(second)];
    if (a == null || b == null) return (a == null) - (b == null);
    return (typeof a === "string" ? byName(a, b) : a - b) * (descending ? -1 : 1);
  });
  const exact = (item) => list.texts(item)[0]?.toLowerCase() === words.join(" ");
  return words.length ? found.sort((a, b) => exact(b) - exact(a)) : found;
}

function listView(list) {
  const { columns, filters, noun } = list;
  const change = (changes) => (remember({ rows: null, ...changes }), refresh());
  const shownRows = () => Number(address().get("rows")) || ROWS_AT_FIRST;
  function sortBy(column) {
    const [present, descending] = sorting(list);
    change({ sort: ((column === present ? !descending : column.largest) ? "-" : "") + sortKey(column) });
  }
  const heads = columns.map((column) =>
    el(
      `th${column.classes ?? ""}`,
      { scope: "col" },
      column.by ? el("button", { type: "button", onclick: () => sortBy(column) }, column.heading) : column.heading,
    ),
  );
  const groups = filters.map(({ key, options }) => {
    const values = options.map(([value]) => value);
    const labels = options.map(([, label]) => label);
    return choices(sentence(key), labels, values.indexOf(address().get(key)), (i) => change({ [key]: values[i] }));
  });
  const search = el("input", {
    type: "search",
    placeholder: list.searching,
    "aria-label": list.searching,
    value: address().get("q") ?? "",
    oninput: () => change({ q: search.value || null }),
  });
  const body = el("tbody");
  const status = el("span.hint", { role: "status" });
  const more = el("button.more", { type: "button", onclick: () => change({ rows: shownRows() + 200 }) }, "Show more");

  function refresh(most = shownRows()) {
    const found = arranged(list);
    const carried = { list: list.view, ...fromAddress(...LIST_KEYS) };
    const layout = columns.map((column) => [column.heading, column.classes]);
    const row = (item) =>
      tableRow(
        layout,
        columns.map((column) => column.show(item, carried)),
      );
    body.replaceChildren(...found.slice(0, most).map(row));
    const [sorted, descending] = sorting(list);
    const direction = descending ? "descending" : "ascending";
    heads.forEach((head, i) => head.setAttribute("aria-sort", columns[i] === sorted ? direction : "none"));
    more.hidden = found.length <= most;
    const narrowed = ["q", ...filters.map(({ key }) => key)].map((key) => address().get(key)).filter(Boolean);
    const matching = narrowed.length ? ` for “${narrowed.join("”, “")}”` : "";
    const shown = `Showing ${count(body.children.length)} of ${counted(found.length, noun)}`;
    status.textContent = `${found.length ? shown : `No ${noun} is found`}${matching}. ${list.incomplete || ""}`;
  }
  refresh();
  const rows = el("table.cards", { id: list.view, "aria-label": list.title }, el("thead", el("tr", heads)), body);
  rows.forPrinting = (printing) => refresh(printing ? Math.max(MOST_PRINTED, shownRows()) : shownRows());
  return [
    el(
      list.items.length > FEW_ROWS || LIST_KEYS.some((key) => address().has(key))
        ? "div.bar.tools"
        : "div.bar.tools.few",
      groups,
      search,
    ),
    el("div.scroll", rows),
    el("div.bar.apart", status, more),
  ];
}

for (const moment of ["beforeprint", "afterprint"])
  addEventListener(moment, () => {
    for (const rows of document.querySelectorAll("table")) rows.forPrinting?.(moment === "beforeprint");
  });

/** Links back to the list that led to `item`, and to its neighbours there. They carry the `kept` keys on. */
function steps(lists, item, kept = []) {
  const list = lists.find(({ view }) => view === address().get("list")) ?? lists[0];
  const found = arranged(list);
  const place = found.indexOf(item);
  const nav = el("nav.steps", { "aria-label": list.title });
  nav.follow = () => {
    const filter = fromAddress(...LIST_KEYS);
    const step = (other, word) =>
      place >= 0 &&
      other &&
      el(
        "a",
        { href: linkTo({ ...list.link(other), ...fromAddress(...kept, "list"), ...filter }) },
        word,
        el("span.wide", `: ${shortened(list.texts(other)[0], 24)}`),
      );
    const back = el("a", { href: linkTo({ [list.view]: "", ...filter }) }, `← ${list.title}`);
    const links = [back, step(found[place - 1], "Previous"), step(found[place + 1], "Next")];
    nav.replaceChildren(...links.filter(Boolean));
  };
  nav.follow();
  return nav;
}

addEventListener("remembered", () => document.querySelector("nav.steps")?.follow());
