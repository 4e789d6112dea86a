// The address says what is shown: #fleet, #trust, or #unit=NAME&signal=NAME.

// The fleet view is kept, so that going back finds the search, the order and the place as they were left.
const fleetBox = el("div", { id: "fleet-view" });
const otherBox = el("div");
let fleetPlace = { top: 0, focus: null };
let latest = 0;

async function route(event) {
  const turn = ++latest;
  const address = new URLSearchParams(location.hash.slice(1));
  const name = address.get("unit");
  const view = name != null ? "unit" : address.has("trust") ? "trust" : "fleet";
  if (event && !fleetBox.hidden)
    fleetPlace = { top: scrollY, focus: fleetBox.contains(document.activeElement) && document.activeElement };
  const content =
    view === "unit" ? await unitView(name, address.get("signal")) : view === "trust" ? trustView() : [];
  if (turn !== latest) return;

  fleetBox.hidden = view !== "fleet";
  replaceContent(otherBox, content);
  for (const each of ["fleet", "trust"]) {
    const link = document.getElementById(`to-${each}`);
    if (each === view) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  document.title = `${{ unit: name, trust: "How far to trust it", fleet: headline() }[view]} – fleetwatch`;
  if (view === "fleet") showFleet();
  const focus =
    view === "fleet" ? fleetPlace.focus || fleetBox.querySelector("h1") : otherBox.querySelector("h1");
  if (event) focus.focus({ preventScroll: true });
  scrollTo(0, view === "fleet" ? fleetPlace.top : 0);
}

function showFleet() {
  if (!fleetBox.firstChild) return replaceContent(fleetBox, fleetView());
  for (const box of fleetBox.querySelectorAll("[data-drawn]")) Plotly.Plots.resize(box);
  drawPlots(fleetBox);
}

history.scrollRestoration = "manual";
document.querySelector("main").append(fleetBox, otherBox);
document.querySelector("footer").textContent = `Result of ${atUtc(data.written)}, by fleetwatch ${data.version}.`;
addEventListener("hashchange", route);
route();
