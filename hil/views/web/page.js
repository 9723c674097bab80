// Users' text is only ever set as textContent. What Plotly gets of it, the server has escaped.
"use strict";

const byId = id => document.getElementById(id);
const sleep = milliseconds => new Promise(done => setTimeout(done, milliseconds));
const choice = {pair: "", stage: ""};  // empty while the page follows the run
let version = "";
let run;  // the one that the page shows
let urgent = 0;  // rises when all must be drawn again at once
// The console's script replaces these two.
let afterSummary = () => {};
let lostMessage = "The page has lost its server, and shows the last that it saw. hil watch LOG --web serves it again.";

const LEAST_WAIT = {summary: 400, map: 700, stage: 1000, history: 1500, sweeps: 1000};
const REST = 4;  // times the work just done, so that the page takes little of the computer that drives the rack
const LAYOUT = {margin: {l: 10, r: 10, t: 8, b: 10}, font: {size: 11}, hovermode: "closest"};
const CONFIG = {displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]]};

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

async function ask(name, method = "GET", value = undefined) {
  const content = value && {body: JSON.stringify(value), headers: {"Content-Type": "application/json"}};
  const answer = await fetch(`${name}?${new URLSearchParams(choice)}`, {method, ...content});
  if (!answer.ok) throw new RangeError(await answer.text());
  return answer.json();
}

function showProblem(error) {
  byId("problem").textContent = error instanceof RangeError ? error.message : lostMessage;
  byId("problem").hidden = !error;
}

function showSummary(summary) {
  if (run && summary.run !== run) return location.reload();  // its log is gone, and nothing of it may stay
  run = summary.run;
  document.title = `${summary.name}: ${summary.verdict ?? "hil"}`;
  for (const id of ["name", "origin", "verdict", "standing", "left", "message", "counts", "note"]) {
    byId(id).textContent = summary[id] ?? "";
  }
  if (summary.waiting) {
    byId("standing").textContent = "Waiting for the run to begin";
    return;
  }
  byId("origin").className = summary.measured ? "measured" : "";
  byId("verdict").className = summary.mood;
  document.querySelector("main").classList.toggle("alone", summary.alone);
  byId("controls").hidden = !summary.running;
  byId("pause").disabled = summary.held;
  byId("continue").disabled = !summary.held;
  byId("done").hidden = summary.done === null;
  byId("done").value = summary.done ?? 0;
  byId("found").hidden = !summary.results.length && !summary.remarks.length;
  byId("found").className = summary.running ? "so-far" : "";
  byId("found").firstElementChild.textContent = summary.stages.length > 1 ? `Results of ${summary.stage}` : "Results";
  byId("results").replaceChildren(...summary.results.map(row => element("tr", "", ...row.map(text => element("td", text)))));
  byId("remarks").replaceChildren(...summary.remarks.map(text => element("li", text)));
  byId("faults").replaceChildren(...summary.faults.map(text => element("li", text)));
  byId("limits").replaceChildren(...summary.limits.map(({name, text, part}) => {
    const meter = part === null ? "" : Object.assign(element("meter"), {value: part, high: 0.9, optimum: 0});
    return element("tr", "", element("td", name), element("td", text), element("td", "", meter));
  }));
  if (summary.stages.length > 1 && byId("stages").length !== summary.stages.length + 1) {
    const stages = summary.stages.map((name, index) => new Option(`stage ${index}: ${name}`, index));
    byId("stages").replaceChildren(new Option("latest stage", ""), ...stages);
    byId("stages").value = choice.stage;
    byId("stages").hidden = false;
  }
  version = summary.version;
  afterSummary(summary);
}

async function draw(name, charts) {
  const box = byId(name);
  if (box.children.length !== charts.length) {
    box.querySelectorAll(".plot").forEach(Plotly.purge);
    const part = (tag, className) => Object.assign(element(tag), {className});
    box.replaceChildren(...charts.map(() => element("figure", "", element("h2"), part("div", "plot"), part("p", "note"))));
  }
  for (const [k, {title, note, data, layout}] of charts.entries()) {
    const [heading, plot, caption] = box.children[k].children, fresh = !plot.data;
    caption.textContent = note;
    heading.textContent = title;
    const drawn = JSON.stringify([title, data, layout]);
    if (plot.drawn === drawn) continue;
    plot.drawn = drawn;
    // A zoom stays for as long as the chart shows the same thing.
    const config = {...CONFIG, displayModeBar: name === "map" ? false : "hover"};
    await Plotly.react(plot, data, {...LAYOUT, ...layout, uirevision: title || "-"}, config);
    if (fresh) new ResizeObserver(() => plot.isConnected && Plotly.Plots.resize(plot)).observe(plot);
  }
}

// By where it falls, as Plotly tells of no click on a cell that has no value.
function clickOnMap(event) {
  const plot = event.target.closest(".plot"), area = plot?.querySelector(".nsewdrag")?.getBoundingClientRect();
  if (!area) return;
  const down = (event.clientY - area.top) / area.height, across = (event.clientX - area.left) / area.width;
  if (![down, across].every(part => part >= 0 && part < 1)) return;
  const [bottom, top] = plot.layout.yaxis.range, [left, right] = plot.layout.xaxis.range;
  const place = (first, last, part) => Math.floor(first + part * (last - first) + 0.5);
  const input = place(top, bottom, down), output = place(left, right, across);
  if (plot.data[0].z[input]?.[output] !== undefined) choose("pair", `${input},${output}`);
}

function choose(what, value) {
  choice[what] = value;
  byId("follow").hidden = !choice.pair;
  document.dispatchEvent(new Event("choice"));
}

async function followSummary() {
  for (;;) {
    let counting = false;
    try {
      const summary = await ask("summary");
      showSummary(summary);
      showProblem(null);
      counting = summary.counting && !summary.running;
    } catch (error) {
      showProblem(error);
    }
    await sleep(counting ? 20 : LEAST_WAIT.summary);
  }
}

async function followCharts(name) {
  for (let drawn = "", chosen = "", due = 0; ; await sleep(15)) {
    const now = JSON.stringify([choice, urgent]), began = performance.now();
    const stale = version !== drawn && began > due && !document.hidden;
    if (!window.Plotly || !version || !(stale || now !== chosen)) continue;
    [drawn, chosen] = [version, now];
    try {
      await draw(name, await ask(name));
    } catch (error) {
      showProblem(error);
    }
    due = performance.now() + Math.max(LEAST_WAIT[name], REST * (performance.now() - began));
  }
}

for (const name of ["pause", "continue", "stop"]) {
  byId(name).onclick = () => ask(name, "POST").then(() => ask("summary")).then(showSummary, error => {
    showProblem(error);
    alert(byId("problem").textContent);  // a control that failed must not go unnoticed
  });
}
byId("map").addEventListener("pointerdown", clickOnMap);
byId("follow").onclick = () => choose("pair", "");
byId("stages").onchange = event => choose("stage", event.target.value);
followSummary();
["map", "stage", "history"].forEach(followCharts);
