// Polls the run, and turns clicks into the prompt's commands. All text goes in as text nodes.
import { drawCharts } from "./charts.js";
import { drawMap } from "./map.js";

const POLL_MS = 500;
const $ = (selector) => document.querySelector(selector);
let graph, state, selected, chosenAs, drawn, told;

async function ask(path, options) {
  const response = await fetch(path, options);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.text);
  return answer;
}

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

const button = (text, onclick) => Object.assign(element("button", text), { onclick });

// `line` is a command, or a function that makes one when the button is pressed.
function command(text, line) {
  return button(text, async () => {
    const body = JSON.stringify({ line: typeof line === "function" ? line() : line });
    const post = { method: "POST", headers: { "Content-Type": "application/json" }, body };
    const remark = await ask("command", post).then((answer) => answer.text, (error) => error.message);
    state = await ask("state");
    await select(selected, remark);
  });
}

function changeForm(a, b) {
  const examples = { delay: "50ms", loss: "1%", bandwidth: "10M or none", jitter: "2ms" };
  const fields = Object.entries(examples).map(([name, placeholder]) =>
    Object.assign(element("input", ""), { name, placeholder }),
  );
  const words = () => fields.filter(({ value }) => value.trim()).map(({ name, value }) => `${name} '${value}'`);
  const form = element("form", "", ...fields.map((field) => element("label", field.name, field)));
  form.append(command("Change", () => `link ${a} ${b} ${words().join(" ")}`));
  form.onsubmit = (event) => event.preventDefault();
  return form;
}

async function linkPanel(a, b) {
  const directions = Object.entries(await ask(`link/${a}/${b}`));
  const fault = state.broken.find((ends) => ends.includes(a) && ends.includes(b))?.[2];
  const actions = fault ? [["Repair", "up"]] : [["Take the carrier away", "down"], ["Drop silently", "drop"]];
  return [
    element("h2", `Link ${a} - ${b}: ${fault ?? "up"}`),
    ...actions.map(([text, word]) => command(text, `link ${a} ${b} ${word}`)),
    element("ul", "", ...directions.map(([name, words]) => element("li", `${name}: ${words}`))),
    changeForm(a, b),
  ];
}

const asButton = ({ asn, name }) => button(name, () => select([`domain:${asn}`]));

async function asPanel(wanted) {
  const { asn, name, routers, neighbours } = await ask(`as/${encodeURIComponent(wanted)}`);
  const names = Object.keys(routers), dead = names.filter((each) => state.dead.includes(each));
  chosenAs = asn;
  return [
    element("h2", name),
    ...(dead.length < names.length ? [command("Crash all its routers", `node domain:${asn} down`)] : []),
    ...(dead.length ? [command("Restart its routers", `node domain:${asn} up`)] : []),
    ...(neighbours.length ? [element("h3", "Neighbours")] : []),
    element("ul", "", ...neighbours.map((far) => element("li", asButton(far), far.remark))),
    element("h3", `Routers (${names.length})`),
    ...names.map((each) => button(routers[each], () => select([each]))),
  ];
}

function listAses() {
  const item = (mark) => {
    const made = asButton(mark);
    made.style.borderLeft = `.9em solid ${mark.colour}`;
    return Object.assign(made, { title: mark.size });
  };
  $("#ases").hidden = !graph.ases.length;
  $("#ases div").replaceChildren(...graph.ases.map(item));
  if (graph.ases.length) $("#find").placeholder = $("#find").ariaLabel = "Router or domain:AS";
}

async function routerPanel(wanted) {
  const { name, label, as: home, links, links_out, sections } = await ask(`router/${encodeURIComponent(wanted)}`);
  const membership = name in state.receivers ? command("Leave", `leave ${name}`) : command("Join", `join ${name}`);
  const filled = Object.entries(sections).filter(([, lines]) => lines.length);
  return [
    element("h2", `${name} ${label ?? ""}`),
    ...(home ? [element("p", "in ", asButton(home))] : []),
    ...(name === graph.source ? [] : [membership]),
    state.dead.includes(name) ? command("Restart", `node ${name} up`) : command("Crash", `node ${name} down`),
    element("h3", "Links"),
    ...links.map((far) => button(far in links_out ? `${far} in AS ${links_out[far]}` : far, () => select([name, far]))),
    ...filled.flatMap(([title, lines]) => [
      element("h3", title),
      element("ul", "", ...lines.map((line) => element("li", line))),
    ]),
  ];
}

async function select(ends, remark = "") {
  selected = ends;
  const failed = (error) => [element("p", error.message)];
  const wholeAs = ends[0].match(/^\s*domain:(.+)/i)?.[1];
  chosenAs = null;
  const panel = ends.length === 2 ? linkPanel(...ends) : wholeAs ? asPanel(wholeAs) : routerPanel(ends[0]);
  const parts = await panel.catch(failed);
  $("#panel").replaceChildren(...parts, element("p", remark));
}

async function refresh() {
  state = await ask("state");
  if (!graph || state.needs_graph) {
    graph = await ask("graph");
    drawn = null;
    $("#size").textContent = graph.size;
    listAses();
    document.title = $("h1").textContent = graph.title + (graph.is_excerpt ? ": around the tree" : "");
  }
  const served = Object.values(state.receivers);
  $("#served").textContent = `${served.filter(Boolean).length} of ${served.length} receivers served`;
  $("#served").classList.toggle("short", served.includes(false));

  // Drawing is most of the page's work, on a machine that the run needs.
  const picture = JSON.stringify([state.receivers, state.tree.toSorted(), state.protection, state.overlay, state.broken, state.dead, chosenAs]);
  if (picture !== drawn) await drawMap($("#map"), graph, state, chosenAs);
  drawn = picture;
  const news = state.news.map(({ at_s, text }) => `${at_s.toFixed(1)} s: ${text}`);
  if (news.join() !== told) $("#news").replaceChildren(...news.map((line) => element("li", line)));
  told = news.join();
  await drawCharts($("#charts"), state);
}

await refresh();
$("#map").on("plotly_click", ({ points }) => select(points[0].customdata));
$("#find").onchange = ({ target }) => select([target.value]);
for (;;) {
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  await refresh().catch(() => ($("#served").textContent = "The run has ended, or does not answer."));
}
