// The controls of the charts. What they show is kept in the page's address, so it outlasts a reload and can be shared.
import * as plots from "./plots.js";

const CONFIG = { displayModeBar: false, responsive: true, showTips: false, showAxisDragHandles: false };
const MINUTE_MS = 60000;
const DOUBLE_CLICK_MS = 350;
const LIMITS_MS = [Date.UTC(1972, 0), Date.UTC(2199, 0)];

const explore = document.querySelector("#explore");
const compare = document.querySelector("#compare");
const query = new URLSearchParams(location.search);
const field = (name) => document.querySelector(`.controls [name=${name}]`);

// Times are text on the site's clock. They pass through UTC only for arithmetic, so the browser's own zone plays no part.
const toMs = (text) => Date.parse(`${(text.replace(" ", "T") + "0000-01-01T00:00:00".slice(text.length)).slice(0, 19)}Z`);
const toText = (ms) => new Date(Math.min(Math.max(ms, LIMITS_MS[0]), LIMITS_MS[1])).toISOString().slice(0, 16);

function remember(changes) {
  for (const [name, value] of Object.entries(changes)) value ? query.set(name, value) : query.delete(name);
  history.replaceState(null, "", `?${query}`);
}

// A field that is being typed in is left alone.
function fill(names, times) {
  names.map(field).forEach((input, i) => {
    if (input !== document.activeElement) input.value = toText(toMs(times[i]));
  });
}

let library;
function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: explore.dataset.script, onload: resolve });
    script.onerror = () => {
      library = undefined;
      reject(new Error("The charts could not be loaded."));
    };
    document.head.append(script);
  });
  return library;
}

async function fetchChart(name, from, to, signal) {
  const { position, range } = explore.dataset;
  const asked = new URLSearchParams({ position, range, series: field("series").value, from: from ?? "", to: to ?? "" });
  const [reply] = await Promise.all([fetch(`api/charts/${name}?${asked}`, { signal }), loadPlotly()]);
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

// Runs `work` for one part of the page. A newer request overtakes an older one, and a failure is said in the part's notice.
const requests = new Map();
async function update(part, work) {
  requests.get(part)?.abort();
  const request = new AbortController(), notice = part.querySelector(".notice");
  requests.set(part, request);
  part.setAttribute("aria-busy", "true");
  let trouble = "";
  try {
    await work(request.signal);
  } catch (error) {
    trouble = error.message;
  }
  if (request.signal.aborted) return;
  Object.assign(notice, { textContent: trouble, hidden: !trouble });
  part.setAttribute("aria-busy", "false");
}

async function draw(name, figure, events = {}) {
  const chart = document.querySelector(`[data-chart=${name}]`), first = !chart.data;
  const doubleClick = events.plotly_doubleclick ? false : "reset";
  const drawn = Plotly.react(chart, figure.data, figure.layout, { ...CONFIG, doubleClick });
  if (first) for (const [event, handler] of Object.entries(events)) chart.on(event, handler);
  await drawn;
}

function showRange(startMs, endMs) {
  const from = Math.floor(startMs / MINUTE_MS) * MINUTE_MS;
  remember({ from: toText(from), to: toText(Math.max(Math.ceil(endMs / MINUTE_MS) * MINUTE_MS, from + MINUTE_MS)) });
  document.activeElement.closest("input")?.blur();
  showTime();
}

const zooming = {
  plotly_relayout(change) {
    if (change["xaxis.range[0]"]) showRange(toMs(change["xaxis.range[0]"]), toMs(change["xaxis.range[1]"]));
  },
  plotly_doubleclick() {
    if (plots.TOUCH) return; // a tap also makes a click, and Plotly counts the two as a double-click
    remember({ from: null, to: null });
    showTime();
  },
};

function goTo(position) {
  remember({ position: String(position), series: field("series").value });
  location.reload(); // which, unlike a link, keeps the reader's place on the page
}

// A click is acted on a little later, since it may be the first half of a double-click.
let clicked;
const choosing = (axis) => ({
  plotly_click({ points: [point] }) {
    clearTimeout(clicked);
    clicked = setTimeout(goTo, DOUBLE_CLICK_MS, point[axis]);
  },
});

function showTime() {
  const [from, to] = [query.get("from"), query.get("to")];
  for (const tab of explore.querySelectorAll(".tabs a")) {
    const chosen = !from && !to && new URL(tab.href).searchParams.get("range") === explore.dataset.range;
    chosen ? tab.setAttribute("aria-current", "true") : tab.removeAttribute("aria-current");
  }
  clearTimeout(clicked);
  return update(explore, async (signal) => {
    const history = fetchChart("history", from, to, signal).then((chart) => {
      fill(["from", "to"], chart.span);
      return draw("history", plots.history(chart), zooming);
    });
    const section = explore.querySelector("[data-chart=section]") && fetchChart("section", from, to, signal).then(
      (chart) => draw("section", plots.section(chart, Number(explore.dataset.position)), { ...zooming, ...choosing("y") }),
    );
    await Promise.all([history, section]);
  });
}

function showComparison() {
  if (!compare.open) return;
  update(compare, async (signal) => {
    const [earlier, later] = [query.get("earlier") ?? query.get("from"), query.get("later") ?? query.get("to")];
    const chart = await fetchChart("compare", earlier, later, signal);
    fill(["earlier", "later"], chart.span);
    const [head, ...body] = chart.table.map((cells, line) => {
      const row = document.createElement("tr");
      row.append(...cells.map((textContent, i) => Object.assign(document.createElement(line && i ? "td" : "th"), { textContent })));
      return row;
    });
    compare.querySelector("thead").replaceChildren(head);
    compare.querySelector("tbody").replaceChildren(...body);
    if (chart.places_m.length > 1) await draw("profiles", plots.profiles(chart));
    await draw("picks", plots.picks(chart));
  });
}

function start() {
  explore.hidden = compare.hidden = false;
  const offered = [...field("series").options].map((option) => option.value);
  field("series").value = [query.get("series"), explore.dataset.series, "dvv"].find((series) => offered.includes(series));
  for (const control of document.querySelectorAll(".controls [name]")) {
    control.addEventListener("change", () => {
      remember({ [control.name]: control.value });
      if (explore.contains(control)) showTime();
      showComparison();
    });
  }
  for (const button of explore.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => {
      if (!field("from").value || !field("to").value) return;
      // About the newest end, which is what a reader most often wants closer.
      const [from, to] = [toMs(field("from").value), toMs(field("to").value)];
      field("from").value = toText(to - button.dataset.zoom * (to - from));
      showRange(toMs(field("from").value), to);
    });
  }
  for (const link of document.querySelectorAll("#explore .tabs a, #position a.button, #line a")) {
    link.addEventListener("click", () => {
      const target = new URL(link.getAttribute("href"), location);
      const kept = explore.contains(link) ? ["series"] : ["series", "from", "to", "earlier", "later"];
      for (const name of kept) if (query.has(name)) target.searchParams.set(name, query.get(name));
      link.setAttribute("href", target.search + target.hash);
    });
  }
  compare.addEventListener("toggle", showComparison);
  // The library is large, and someone who came only for the answer need not fetch it.
  new IntersectionObserver((entries, observer) => {
    if (!entries.some((entry) => entry.isIntersecting)) return;
    observer.disconnect();
    showTime();
  }, { rootMargin: "200px" }).observe(explore);
  if (location.hash === "#explore") explore.scrollIntoView();
  showComparison();
}

if (explore) start();
