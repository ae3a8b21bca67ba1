// Polls the run, and hands its state to the map, the panel and the charts.
import { drawCharts, markFailure } from "./charts.js";
import { $, html, prose, update } from "./dom.js";
import { alertAt, setMoving, showGraph, showState, whenPicked } from "./map.js";
import { asChoice, select, showPanel, startPanel } from "./panel.js";
import { ask } from "./server.js";

const POLL_MS = 500;
let graph, heard, clock_s, queue = Promise.resolve();

function describe() {
  document.title = $("h1").textContent = graph.title + (graph.is_excerpt ? ": around the tree" : "");
  $("#size").textContent = graph.size;
  $("#ases").hidden = !graph.ases.length;
  const item = (mark) => Object.assign(asChoice(mark), { title: mark.size, style: `border-left: .9em solid ${mark.colour}` });
  $("#ases fieldset").replaceChildren(...graph.ases.map(item));
  if (graph.ases.length) $("#find").placeholder = $("#find").ariaLabel = "Find a router, or domain:AS";
}

function summarise({ at_s, receivers, conditions, warnings }) {
  const joined = Object.keys(receivers), served = joined.filter((name) => conditions[name] === "served");
  update($("#served"), [new Text(`${served.length} of ${joined.length} receivers served`)]);
  $("#served").classList.toggle("bad", served.length < joined.length);
  $("#clock").textContent = `${at_s.toFixed(1)} s`;
  $("#doubts").hidden = $("#warnings").hidden = !warnings.length;
  $("#doubts").textContent = `${warnings.length} fidelity warning${warnings.length === 1 ? "" : "s"}`;
  update($("#warnings ul"), warnings.map((text) => html("li", {}, ...prose(text))));
}

function listFlows(flows) {
  const receiver = ({ name, is_out, received, lost, latency_ms }) => {
    const latency = latency_ms === null ? "" : `, ${latency_ms.toFixed(1)} ms`;
    return html("li", {}, ...prose(`${name}: ${received} received, ${lost} lost${latency} `), is_out && html("span", { class: "badge bad" }, "no stream"));
  };
  const parts = ({ title, sent, sending, receivers }) => [html("h3", {}, `${title}: ${sent} sent${sending ? "" : ", silent"}`), html("ul", {}, ...receivers.map(receiver))];
  $("#flows").hidden = !flows.length;
  update($("#flows div"), flows.flatMap(parts));
}

// A failure from before the page was opened is listed, and raises no alert.
function announce(news) {
  for (const { number, at_s, ends } of news.filter(({ kind }) => kind === "failure")) {
    if (number <= heard) continue;
    markFailure(at_s);
    if (heard !== undefined && ends.length) alertAt(ends);
  }
  heard = news[0]?.number ?? 0;
  const item = ({ kind, at_s, text }) =>
    html("li", { class: kind }, html("time", { class: "number" }, `${at_s.toFixed(1)} s`), html("span", {}, ...prose(text)));
  update($("#news"), news.map(item));
}

function setEnded(reason) {
  document.body.classList.toggle("ended", Boolean(reason));
  for (const control of document.querySelectorAll("fieldset, #find")) control.disabled = Boolean(reason);
  if (!reason) return;
  update($("#served"), [new Text(reason)]);
  setMoving(false);
}

async function load() {
  let state;
  try {
    state = await ask("state");
    if (!graph || state.needs_graph) {
      showGraph((graph = await ask("graph")));
      describe();
    }
  } catch (error) {
    return setEnded(error.message);
  }
  setEnded(null);
  summarise(state);
  showState(state);
  showPanel(graph, state);
  listFlows(state.flows);
  announce(state.news);
  return state;
}

// One at a time, so that an older state never replaces a newer one.
const refresh = () => (queue = queue.then(load, load));

startPanel(refresh);
whenPicked((ends) => document.body.classList.contains("ended") || select({ ends }));
for (;;) {
  const state = await refresh();
  if (state) {
    setMoving(state.at_s > clock_s);
    clock_s = state.at_s;
    await drawCharts(state);
  }
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
