// The panel of the selected link, node or AS. Its buttons send the prompt's commands.
import { $, html, prose, update } from "./dom.js";
import { isDrawn, showSelection, shown } from "./map.js";
import { ask } from "./server.js";

const ROUTER_EVERY_MS = 2000; // Reading a router's tables and flows is work for the run.
const EXAMPLES = { delay: "50ms", loss: "1%", bandwidth: "10M", jitter: "2ms" };
const panel = $("#panel fieldset");
let graph, state, refreshPage, isBusy = false;
// What is selected (`ends` or `asn`), the server's `details` of it, and the `remark` on the latest command.
let current = {};

export function startPanel(refresh) {
  refreshPage = refresh;
  $("aside").onclick = (event) => {
    const { line, select: target } = event.target.closest("button")?.dataset ?? {};
    // The second click of a double click would land on the button that undoes the first.
    if (event.detail > 1) event.preventDefault();
    else if (line) send(line);
    else if (target) select(JSON.parse(target), Boolean(event.target.closest("#ases")));
  };
  panel.onsubmit = async (event) => {
    event.preventDefault();
    const given = [...new FormData(event.target)].filter(([, value]) => value.trim());
    const words = given.map(([name, value]) => `${name} '${value.trim().replaceAll("'", `'"'"'`)}'`);
    if (!words.length) tell(current, "Give a delay, a loss, a bandwidth or a jitter.", true);
    else if (await send(`link ${current.ends.join(" ")} ${words.join(" ")}`)) event.target.reset();
  };
  $("#finder").onsubmit = (event) => {
    event.preventDefault();
    const name = $("#find").value.trim();
    if (name) ask(`find?${new URLSearchParams({ name })}`).then((found) => select(found, true), (error) => select({ remark: error.message, isRefused: true }));
  };
}

export function showPanel(latestGraph, latestState) {
  [graph, state] = [latestGraph, latestState];
  const isStale = current.ends?.length === 2 || performance.now() > current.readAt + ROUTER_EVERY_MS;
  if (current.ends && isStale && !current.isReading) read(current);
  draw();
}

export async function select(target, centre = false) {
  current = target;
  showSelection(target, centre);
  draw();
  if (target.ends || target.asn) await read(target);
  $("#panel").scrollTop = 0;
}

async function read(target) {
  const { ends, asn } = target;
  target.isReading = true;
  try {
    target.details = await ask(asn ? `as/as${asn}` : `${ends.length === 2 ? "link" : "router"}/${ends.join("/")}`);
    target.trouble = null;
  } catch (error) {
    target.trouble = error.message;
  }
  Object.assign(target, { isReading: false, readAt: performance.now() });
  draw();
}

// Send a command, unless one is under way, and say whether the run took it.
async function send(line) {
  if (isBusy) return false;
  const target = current;
  panel.ariaBusy = isBusy = true;
  await ask("command", { line }).then(({ text }) => tell(target, text, false), (error) => tell(target, error.message, true));
  await refreshPage();
  panel.ariaBusy = isBusy = false;
  return !target.isRefused;
}

function tell(target, remark, isRefused) {
  Object.assign(target, { remark, isRefused });
  draw();
}

function draw() {
  const { ends, asn, details, remark, isRefused, trouble } = current;
  const said = html("p", { id: "remark", role: "status", class: isRefused || trouble ? "refused" : "" }, ...prose(trouble ?? remark ?? ""));
  const help = "Click a link to fail, repair or change it, or a node to see it, fail it, join or leave.";
  const make = asn ? asParts : ends?.length === 2 ? linkParts : routerParts;
  update(panel, details ? make(details, said) : [said, html("p", { class: "quiet" }, ends || asn ? !trouble && "Reading…" : help)]);
}

const command = (text, line) => html("button", { "data-line": line }, text);
const choice = (text, target) => html("button", { "data-select": JSON.stringify(target) }, text);
const row = (...children) => html("p", {}, ...children);
const badge = (text, mood = "") => html("span", { class: `badge ${mood}` }, text);
const list = (lines, kind = "") => html("ul", { class: kind }, ...lines.map((line) => html("li", {}, ...prose(line))));
export const asChoice = ({ asn, name }) => choice(name, { asn });

function linkParts(directions, said) {
  const [a, b] = current.ends, dead = current.ends.filter((end) => state.dead.includes(end));
  const fault = state.broken.find((ends) => ends.includes(a) && ends.includes(b))?.[2];
  const actions = fault ? [["Repair", "up"]] : [["Take the carrier away", "down"], ["Drop silently", "drop"]];
  const faults = [{ down: "down: no carrier", drop: "dropping silently" }[fault], ...dead.map((end) => `${end} has crashed`)].filter(Boolean);
  const field = ([name, placeholder]) => html("label", {}, name, html("input", { name, placeholder: `such as ${placeholder}`, autocomplete: "off" }));
  return [
    html("h2", {}, `Link ${shown(a)} - ${shown(b)}`),
    row(faults.length ? badge(faults.join(", "), "bad") : badge("up")),
    row(...actions.map(([text, word]) => command(text, `link ${a} ${b} ${word}`))),
    html("h3", {}, "Each direction"),
    list(Object.entries(directions).map(([name, words]) => `${name}: ${words}`)),
    html("h3", {}, "New values, or none to remove one"),
    html("form", { name: `${a} ${b}` }, ...Object.entries(EXAMPLES).map(field), html("button", {}, "Change")),
    said,
  ];
}

function asParts({ asn, name, routers, neighbours }, said) {
  const names = Object.keys(routers), dead = names.filter((each) => state.dead.includes(each));
  return [
    html("h2", {}, name),
    row(dead.length ? badge(`${dead.length} of ${names.length} routers crashed`, "bad") : badge("up")),
    row(dead.length < names.length && command("Crash all its routers", `node domain:${asn} down`), dead.length && command("Restart its routers", `node domain:${asn} up`)),
    said,
    neighbours.length && html("h3", {}, "Neighbours"),
    html("ul", {}, ...neighbours.map((far) => html("li", {}, asChoice(far), far.remark))),
    html("h3", {}, `Routers (${names.length})`),
    row(...names.map((each) => choice(routers[each], { ends: [each] }))),
  ];
}

function routerParts({ name, label, as: home, links, links_out, sections }, said) {
  const isDead = state.dead.includes(name), isSource = name === graph.source;
  const condition = isDead ? "crashed" : isSource ? "source" : (state.conditions[name] ?? "not joined");
  const mood = { source: "", served: "", left: "idle", "not joined": "idle" }[condition] ?? "bad";
  const membership = name in state.receivers ? command("Leave", `leave ${name}`) : command("Join", `join ${name}`);
  const isFailed = (far) => state.broken.some((ends) => ends.includes(name) && ends.includes(far));
  const linkText = (far) => shown(far) + (far in links_out ? ` in AS ${links_out[far]}` : "") + (isFailed(far) ? ": failed" : "");
  const withLabels = (line) => line.replace(/\bas\d+\b/g, shown);
  const section = (title, lines) => (title.endsWith("flows") ? list(lines, "rules") : list(lines.map(withLabels)));
  return [
    html("h2", {}, label ? `${name} (${label})` : name),
    row(badge(condition, mood), home && " in ", home && asChoice(home), !isDrawn(name) && " It lies outside the part that is drawn."),
    row(!isSource && membership, isDead ? command("Restart", `node ${name} up`) : command("Crash", `node ${name} down`)),
    said,
    html("h3", {}, "Links"),
    row(...links.map((far) => choice(linkText(far), { ends: [name, far] }))),
    ...Object.entries(sections).flatMap(([title, lines]) => (lines.length ? [html("h3", {}, title), section(title, lines)] : [])),
  ];
}
