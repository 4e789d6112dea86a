// The address says which view is shown: #fleet, #incidents, #units, #ranking, #trust, #unit=NAME or #incident=ID.

const VIEWS = { fleet: workView, incidents: incidentsView, units: unitsView, ranking: rankingView, trust: trustView };
const main = document.querySelector("main");
let latest = 0;

async function route(event) {
  const turn = ++latest;
  const chosen = address();
  const pages = { incident: incidentView, unit: unitView, ...VIEWS };
  const view = Object.keys(pages).find((name) => chosen.has(name)) ?? "fleet";
  const content = await pages[view](chosen.get(view));
  if (turn !== latest) return;

  replaceContent(main, content);
  for (const link of document.querySelectorAll("header a")) {
    if (link.hash === `#${view}`) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent} – fleetwatch`;
  const { top = 0, followed } = history.state ?? {};
  const link = [...main.querySelectorAll("a")].find((each) => each.hash === followed);
  if (event) (link ?? heading).focus({ preventScroll: true });
  scrollTo(0, top);
}

// Going back finds the place on the page, and the link that was followed.
history.scrollRestoration = "manual";
addEventListener("click", ({ target }) => {
  const link = target.closest?.("a");
  if (link) history.replaceState({ top: scrollY, followed: link.hash }, "");
});
document.querySelector("footer").textContent = `Result of ${atUtc(data.written)}, by fleetwatch ${data.version}.`;
addEventListener("hashchange", route);
route();
