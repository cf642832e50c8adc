"use strict";
// Users' text reaches the page only through textContent, or escaped for plotly's own markup.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const floats = (packed) => new Float32Array(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
const config = { displaylogo: false, responsive: true, showSendToCloud: false };
const look = { font: { family: "system-ui, sans-serif", color: "#1d2733" }, margin: { l: 55, r: 15, t: 30, b: 45 } };
let board = data.boards[0];
let agent = null;

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function describe(list, pairs) {
  list.replaceChildren();
  for (const [term, meaning] of pairs) {
    add(list, "dt", term);
    add(list, "dd", meaning);
  }
}

function showBoard() {
  const [header, ...rows] = board.cells;
  const table = byId("board");
  table.classList.toggle("crowded", header.length > 12);
  table.tHead.replaceChildren();
  table.tBodies[0].replaceChildren();
  const top = add(table.tHead, "tr");
  for (const name of header) add(top, "th", name).title = data.meanings[name] ?? "";
  for (const cells of rows) {
    const row = add(table.tBodies[0], "tr");
    for (const cell of cells) add(row, "td", cell);
    row.tabIndex = 0;
    row.onclick = () => choose(cells[0]);
    row.onkeydown = (event) => event.key === "Enter" && choose(cells[0]);
  }
  describe(byId("meanings"), header.filter((name) => name in data.meanings).map((name) => [name, data.meanings[name]]));
  byId("exports").replaceChildren();
  for (const [suffix, label] of [["csv", "CSV"], ["md", "Markdown"], ["tex", "LaTeX"]]) {
    const link = add(byId("exports"), "a", label);
    link.href = "data:text/plain;charset=utf-8," + encodeURIComponent(board.exports[suffix]);
    link.download = `leaderboard.${suffix}`;
  }
  fill(byId("bill"), board.bill);
  const titles = { board: "Leaderboard", bill: "The bill, per day", sites: "Each site", "trade-off": "Schedule cost against imbalance cost" };
  for (const [id, title] of Object.entries(titles)) byId(`${id}-title`).textContent = [title, board.label].filter(Boolean).join(": ");
  byId("terms").textContent = board.terms;
  showTradeOff(rows.map((cells) => cells[0]));
  if (board.sites) showSites(board.sites, header[1]);
}

function fill(table, rows) {
  for (const part of [table.tHead, table.tBodies[0]]) part.replaceChildren();
  rows.forEach((cells, place) => {
    const row = add(place ? table.tBodies[0] : table.tHead, "tr");
    for (const cell of cells) add(row, place ? "td" : "th", cell);
  });
}

// One trace for each agent, in the same colour in every plot.
function byAgent({ index: agents, columns, data: values }, mode) {
  const colors = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#7f7f7f", "#bcbd22", "#17becf"];
  const known = data.boards[0].cells.slice(1).map((cells) => cells[0]);
  return agents.map((name, place) => ({
    x: columns.map(plain), y: values[place], name: plain(name), mode, marker: { size: 8, color: colors[known.indexOf(name) % 10] },
  }));
}

function showSites(sites, objective) {
  byId("sites-section").hidden = false;
  const choice = byId("site"), earlier = choice.value;
  choice.replaceChildren();
  for (const name of sites.columns) add(choice, "option", name).value = name;
  choice.selectedIndex = Math.max(sites.columns.indexOf(earlier), 0);
  choice.onchange = () => {
    const own = sites.index.map((name, place) => [name, sites.data[place][choice.selectedIndex]]).filter(([, value]) => value !== null);
    fill(byId("site-board"), [["Agent", objective], ...own.sort((a, b) => a[1] - b[1]).map(([name, value]) => [name, value.toFixed(2)])]);
  };
  choice.onchange();
  const axes = { xaxis: { type: "category", automargin: true }, yaxis: { title: { text: objective } } };
  Plotly.react("sites", byAgent(sites, "markers"), { ...look, ...axes, height: 400, showlegend: true }, config).then((plot) => {
    plot.removeAllListeners("plotly_click");
    plot.on("plotly_click", (event) => {
      choice.selectedIndex = event.points[0].pointNumber;
      choice.onchange();
    });
  });
}

function showCurves() {
  const plots = data.curves.map(({ key }) => {
    const section = add(byId("curves"), "section");
    add(section, "h2", `Across ${key}`);
    add(section, "p", "The mean over all sites, seeds and other varied values.").className = "quiet";
    return add(section, "div");
  });
  data.curves.forEach((curve, place) => {
    const type = curve.columns.every((value) => Number.isFinite(Number(value))) ? "linear" : "category";
    const axes = { xaxis: { type, title: { text: plain(curve.key) } }, yaxis: { title: { text: board.cells[0][1] } } };
    Plotly.react(plots[place], byAgent(curve, "lines+markers"), { ...look, ...axes, height: 380, showlegend: true }, config);
  });
}

function showTradeOff(names) {
  byId("trade-off-section").hidden = !board.costs;
  if (!board.costs) return;
  const points = board.costs.map(([x, y], place) => ({ x: [x], y: [y], name: plain(names[place]), mode: "markers", marker: { size: 12 } }));
  const axes = { xaxis: { title: { text: "schedule cost a day" } }, yaxis: { title: { text: "imbalance cost a day, before the factor" } } };
  Plotly.react("trade-off", points, { ...look, ...axes, height: 400, showlegend: true }, config).then((plot) => {
    plot.removeAllListeners("plotly_click");
    plot.on("plotly_click", (event) => choose(names[event.points[0].curveNumber]));
  });
}

function choose(name) {
  agent = name;
  for (const row of byId("board").tBodies[0].rows) row.setAttribute("aria-selected", row.cells[0].textContent === name);
  // Only the first variant's trajectories are kept.
  const timeline = board === data.boards[0] ? data.timelines.find((each) => each.agent === name) : null;
  byId("timeline-section").hidden = !timeline;
  byId("imbalance-section").hidden = !timeline?.imbalance;
  if (data.forecasts.length) showFan(data.forecasts.find((each) => each.name === name));
  if (timeline) showTimeline(timeline);
  if (timeline?.imbalance) showImbalance(timeline);
}

function showFan({ name, time, fan_kw: fan, actual_kw: actual, parts }) {
  byId("fan-title").textContent = `A week as forecast the day before: ${name}`;
  const line = (y, more) => ({ x: time, y, mode: "lines", line: { width: 0 }, ...more });
  const band = (low, label, opacity) => [
    line(fan[low], { showlegend: false, name: label }),
    line(fan[4 - low], { name: label, fill: "tonexty", fillcolor: `rgba(31, 111, 178, ${opacity})` }),
  ];
  const traces = [
    ...band(0, "90%", 0.18), ...band(1, "50%", 0.3),
    line(fan[2], { name: "median", line: { color: "#1f6fb2", width: 1.5 } }),
    line(actual, { name: "actual", line: { color: "#222", width: 1 } }),
  ];
  Plotly.react("fan", traces, { ...look, height: 340, yaxis: { title: { text: "prosumption, kW" } } }, config);
  byId("parts-section").hidden = !parts;
  if (parts) showParts(time, parts);
}

function showParts(time, parts) {
  const traces = Object.entries(parts).map(([name, y]) => ({
    x: time, y, name: plain(name), mode: "lines", line: { width: 1.5 },
    ...(name.endsWith("_kwh") && { yaxis: "y2", fill: "tozeroy" }),
  }));
  const stores = traces.some((trace) => trace.yaxis);
  Plotly.react("parts", traces, {
    ...look, height: 400, showlegend: true, hovermode: "x unified",
    xaxis: { anchor: stores ? "y2" : "y" },
    yaxis: { domain: [stores ? 0.3 : 0, 1], title: { text: "kW" } },
    yaxis2: { domain: [0, 0.24], title: { text: "kWh" }, rangemode: "tozero" },
  }, config);
}

function showForecasters() {
  byId("forecast-section").hidden = false;
  const axes = (x, y) => ({
    ...look, height: 440, showlegend: true, legend: { orientation: "h", y: -0.2 },
    xaxis: { title: { text: x } }, yaxis: { title: { text: y }, automargin: true },
  });
  const curves = data.forecasts.map(({ name, calibration }) => ({ x0: 0.01, dx: 0.01, y: calibration, name: plain(name), mode: "lines" }));
  const ideal = { x: [0, 1], y: [0, 1], name: "ideal", mode: "lines", line: { color: "#888", dash: "dot", width: 1 } };
  Plotly.react("calibration", [...curves, ideal], axes("quantile level", "share of values below it"), config);
  const points = data.forecasts.map(({ name, point: [x, y] }) => ({ x: [x], y: [y], name: plain(name), mode: "markers", marker: { size: 12 } }));
  Plotly.react("value", points, axes("CRPS, kW", board.cells[0][1]), config);
}

function showTimeline(timeline) {
  byId("timeline-title").textContent = `Timeline: ${timeline.agent}`;
  byId("timeline-source").textContent = `${data.drawnFrom}, in means of ${timeline.stepMs / 60000} minutes. Click a row above for another; drag to zoom.`;
  const line = (packed, name, style, more = {}) => ({
    x0: timeline.start, dx: timeline.stepMs, y: floats(packed), name, mode: "lines",
    line: { shape: "hv", ...style }, hovertemplate: "%{y:.2f}", ...more,
  });
  const traces = [
    line(timeline.prosumption_kw, "prosumption", { color: "#b0b0b0", width: 1 }),
    line(timeline.grid_kw, "actual exchange", { color: "#1f6fb2", width: 2 }),
    line(timeline.schedule_kw, "schedule", { color: "#222", width: 1, dash: "dot" }, { visible: Boolean(timeline.imbalance) }),
    line(timeline.battery_kw, "battery power", { color: "#2f9e6e", width: 1 }),
    line(timeline.energy_kwh, "stored energy", { color: "#2f9e6e", width: 1, shape: "linear" }, { yaxis: "y2", fill: "tozeroy" }),
  ];
  // From the bottom: prices, further markets, each further store, the battery, and the powers, at three times the height.
  const count = timeline.stores.length + (timeline.markets.length ? 1 : 0) + (data.prices.length ? 1 : 0), share = 1 / (count + 4);
  const panel = (place, text) => ({ domain: [place * share, (place + 0.85) * share], title: { text }, rangemode: "tozero" });
  const axes = { yaxis: { domain: [(count + 1.1) * share, 1], title: { text: "kW" } }, yaxis2: panel(count, count ? "battery<br>kWh" : "kWh") };
  timeline.stores.forEach(({ name, kw, kwh }, place) => {
    const color = ["#d9822b", "#8456b8", "#c2457a", "#7a8b1e"][place % 4];
    traces.push(
      line(kw, `${plain(name)}, power`, { color, width: 1 }),
      line(kwh, `${plain(name)}, stored`, { color, width: 1, shape: "linear" }, { yaxis: `y${place + 3}`, fill: "tozeroy", showlegend: false }),
    );
    axes[`yaxis${place + 3}`] = panel(count - 1 - place, `${plain(name)}<br>kWh`);
  });
  timeline.markets.forEach(({ name, kw }, place) => {
    const color = ["#8456b8", "#1b9aaa", "#c2457a", "#7a8b1e"][place % 4], axis = timeline.stores.length + 3;
    traces.push(line(kw, plain(name), { color, width: 1 }, { yaxis: `y${axis}` }));
    axes[`yaxis${axis}`] = panel(count - 1 - timeline.stores.length, "markets<br>kW");
  });
  data.prices.forEach(({ name, values }, place) => {
    const color = ["#222", "#d9822b", "#c2457a", "#8456b8"][place];
    traces.push(line(values, name, { color, width: 1 }, { yaxis: `y${count + 2}`, hovertemplate: "%{y:.3f}" }));
    // A year's dearest quarter hour must not flatten the week that is shown first.
    const sorted = data.prices.flatMap((each) => [...floats(each.values)]).filter(Number.isFinite).sort((a, b) => a - b);
    const [low, high] = [0.002, 0.998].map((share) => sorted[Math.floor(share * sorted.length)]);
    axes[`yaxis${count + 2}`] = { ...panel(0, "price<br>a kWh"), range: [Math.min(low, 0), 1.1 * high] };
  });
  const buttons = [{ step: "day", count: 7, label: "week" }, { step: "month", count: 1, label: "month" }, { step: "all" }];
  Plotly.react("timeline", traces, {
    ...look, ...axes, height: 470 + 100 * count, hovermode: "x unified", uirevision: "kept",
    margin: { ...look.margin, l: 70 }, legend: { orientation: "h", y: -0.1, yanchor: "top" },
    xaxis: { type: "date", range: [...data.week], anchor: `y${count + 2}`, rangeselector: { buttons } },
  }, config);
}

function showImbalance({ agent: name, imbalance }) {
  byId("imbalance-title").textContent = `Imbalance by hour and month: ${name}`;
  const map = {
    type: "heatmap", x: imbalance.months, z: imbalance.kw, zmin: 0, zmax: Math.max(...imbalance.kw.flat(), 0.001), colorscale: [[0, "#fff7f3"], [1, "#b5301c"]],
    colorbar: { title: { text: "kW" }, thickness: 12 }, hovertemplate: "%{x}, %{y}:00: %{z:.3f} kW<extra></extra>",
  };
  Plotly.react("imbalance", [map], { ...look, height: 400, xaxis: { type: "category" }, yaxis: { title: { text: "hour of the day" } } }, config);
}

document.title = `dfenv: ${data.title}`;
byId("title").textContent = data.title;
byId("description").textContent = data.description;
byId("scenario").textContent = data.scenario;
byId("notes").hidden = !data.notes.length;
for (const note of data.notes) add(byId("notes"), "li", note);
describe(byId("provenance"), data.provenance);
byId("variant").hidden = data.boards.length < 2;
for (const each of data.boards) add(byId("variant"), "option", each.label);
byId("variant").onchange = (event) => {
  board = data.boards[event.target.selectedIndex];
  showBoard();
  choose(agent);
};
if (data.forecasts.length) showForecasters();
showBoard();
showCurves();
choose((board.cells.slice(1).find((cells) => !/^perfect(:|$)/.test(cells[0])) ?? board.cells[1])[0]);
