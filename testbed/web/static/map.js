// The map, with the tree, the stream and the failures on it.
import { $, html, svg, update } from "./dom.js";
import { names } from "./names.js";
import { pick } from "./pick.js";
import { savePicture } from "./picture.js";
import { FLOW_SPACING, LINES, MARKS, lines, marks, path, sample } from "./symbols.js";
import { Viewport } from "./viewport.js";

const MOST_NAMED = { labelled: 70, numbered: 40 }, MANY_LINKS = 700;
const FRAME_MS = 125, FRAME_PX = 3, ALERT_MS = 3000;
const SELECTED = "#f7ea6e";
// The kinds of node that have a large mark and a name. The first lies on top.
const STRONG = ["crashed source", "source", "crashed receiver", "crashed", "lost the stream", "no packet yet", "served", "left"];
const stillness = matchMedia("(prefers-reduced-motion: reduce)");
let graph, scene, sceneKey, at, selection = {}, onSelect, isDue = false, isMoving = false, alerts = [];

const viewport = new Viewport($("#map"), {
  changed: redraw,
  clicked: (point, event) => scene && onSelect(picked(point, event)),
  pointed: (point, event) => scene && hint(point && event.pointerType !== "touch" && picked(point, event), point),
});
$("#closer").onclick = () => viewport.zoomBy(1.6);
$("#farther").onclick = () => viewport.zoomBy(1 / 1.6);
$("#fit").onclick = () => viewport.fit(Object.values(graph.nodes));
$("#save").onclick = () => savePicture(viewport.size);

// Few frames a second, since the browser may share its machine with an emulation.
let offset = 0;
setInterval(() => {
  if (!isMoving || stillness.matches || !scene.lines.stream.length) return;
  $("#flow").setAttribute("stroke-dashoffset", (offset = (offset - FRAME_PX) % FLOW_SPACING));
}, FRAME_MS);

export const isDrawn = (name) => name in graph.nodes;
export const setMoving = (moving) => (isMoving = moving);
export const whenPicked = (listener) => (onSelect = listener);

export function showGraph(latest) {
  graph = latest;
  sceneKey = scene = null;
  viewport.fit(Object.values(graph.nodes));
}

export function showState(state) {
  const latest = sceneOf(state), key = JSON.stringify(latest);
  if (key === sceneKey) return;
  [scene, sceneKey] = [latest, key];
  listKinds();
  redraw();
}

// `ends` names a node or a link, and `asn` an AS. With `centre`, or if it is out of view, it moves to the middle.
export function showSelection({ ends = [], asn }, centre) {
  const routers = graph.ases.find((each) => each.asn === asn)?.routers;
  selection = { ends: ends.every(isDrawn) ? ends : [], asn: routers && asn };
  const nodes = (routers ?? selection.ends).map((name) => graph.nodes[name]);
  if (nodes.length && (centre || !nodes.some((node) => viewport.shows(viewport.pixel(node))))) viewport.centre(nodes);
  redraw();
}

// Draw the eye to a node or a link that has just failed.
export function alertAt(ends) {
  const alert = { ends, ring: html("i", {}) };
  alerts.push(alert);
  setTimeout(() => {
    alerts = alerts.filter((each) => each !== alert);
    alert.ring.remove();
  }, ALERT_MS);
  redraw();
}

// Return the links and the nodes of each kind that is drawn.
function sceneOf(state) {
  const links = (pairs = []) => [...new Set(pairs.filter(([a, b]) => isDrawn(a) && isDrawn(b)).map(([a, b]) => `${a} ${b}`))].sort().map((ends) => ends.split(" "));
  const { protection } = state, flowing = new Set(state.flowing.map(String));
  const failed = new Set(state.broken.flatMap(([a, b]) => [`${a},${b}`, `${b},${a}`]));
  const carrying = (pairs) => links(pairs).filter((ends) => flowing.has(String(ends)));
  const onTree = new Set(state.tree.flat()), dead = new Set(state.dead);
  const kindOf = (name) => {
    if (name === graph.source) return dead.has(name) ? "crashed source" : "source";
    if (dead.has(name)) return state.conditions[name] === "crashed" ? "crashed receiver" : "crashed";
    return state.conditions[name] ?? (onTree.has(name) ? "on the tree" : "node");
  };
  const nodes = Object.fromEntries(Object.keys(MARKS).map((kind) => [kind, []]));
  for (const name in graph.nodes) nodes[kindOf(name)].push(name);
  nodes["unprotected node"] = protection?.unprotected_ases.filter(isDrawn) ?? [];
  nodes["has multicast"] = graph.capable?.filter(isDrawn) ?? [];
  nodes.relay = graph.relays?.filter(isDrawn) ?? [];
  return {
    nodes,
    lines: {
      "no way around": links(protection?.bridges),
      unprotected: links(protection?.unprotected_links),
      tunnel: links(state.overlay),
      "cut off": links(state.tree).filter((ends) => !flowing.has(String(ends)) && !failed.has(String(ends))),
      tree: carrying(protection?.first_copies ?? state.tree),
      "second copy": carrying(protection?.second_copies),
      "failed link": links(state.broken),
      stream: links(state.flowing),
    },
  };
}

function listKinds() {
  const unit = graph.ases.length ? "router" : "AS";
  const words = { node: unit, "unprotected node": `unprotected ${unit}`, crashed: `crashed ${unit}` };
  const present = (kinds) => Object.keys(kinds).filter((kind) => kinds[kind].length).reverse();
  const kinds = [...present(scene.nodes), ...present(scene.lines), ...(graph.ases.length > 1 ? ["between ASes"] : [])];
  const listed = kinds.filter((kind) => kind !== "tree"); // The stream's sample shows it.
  update($("#legend"), listed.map((kind) => html("li", {}, sample(kind), words[kind] ?? kind)));
}

function redraw() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    if (scene) draw();
  });
}

const points = (nodes) => nodes.map((name) => at[name]);
const middle = (ends) => [0, 1].map((axis) => (at[ends[0]][axis] + at[ends.at(-1)][axis]) / 2);
const nodesOf = (kinds) => kinds.flatMap((kind) => scene.nodes[kind]);
const thickness = () => (graph.links.length > MANY_LINKS ? 0.5 : 1.1);
const treeLinks = () => ["stream", "cut off", "failed link"].flatMap((kind) => scene.lines[kind]);

function draw() {
  at = Object.fromEntries(Object.entries(graph.nodes).map(([name, node]) => [name, viewport.pixel(node).map((each) => +each.toFixed(1))]));
  const linesOf = (kind) => lines(kind, scene.lines[kind].map(points));
  const marksOf = (kind) => marks(kind, points(scene.nodes[kind]));
  $("#ground").replaceChildren(
    ...(graph.ases.length > 1 ? ases() : [lines("link", graph.links.map(points), { ...LINES.link, "stroke-width": thickness() })]),
    ...["has multicast", "relay"].map(marksOf),
    ...["no way around", "unprotected"].map(linesOf),
    marksOf("unprotected node"),
    highlight("selected", selection.ends, SELECTED),
    marksOf("node"),
    path({ "data-kind": "tunnel", d: scene.lines.tunnel.map(points).map(arc).join(""), ...LINES.tunnel }),
    ...["cut off", "tree", "second copy", "failed link"].map(linesOf),
  );
  $("#flow").replaceChildren(linesOf("stream"));
  const breaks = scene.lines["failed link"].map(middle), inView = Object.keys(at).filter((name) => viewport.shows(at[name]));
  const areFew = inView.length <= (inView.some((name) => name in graph.labels) ? MOST_NAMED.labelled : MOST_NAMED.numbered);
  const clear = [...points(areFew ? inView : nodesOf([...STRONG, "on the tree"])), ...breaks];
  $("#marks").replaceChildren(
    marksOf("on the tree"),
    marks("break", breaks),
    ...STRONG.toReversed().map(marksOf),
    names(wantedNames(inView, areFew), clear.filter((each) => viewport.shows(each)), treeLinks().map(points), viewport.size),
  );
  for (const { ends, ring } of alerts.filter(({ ends }) => ends.every(isDrawn))) {
    [ring.style.left, ring.style.top] = middle(ends).map((each) => `${each}px`);
    if (!ring.isConnected) $("#alerts").append(ring);
  }
  hint(null);
}

// A tunnel is curved, so that it is not taken for a link.
function arc([[x, y], [toX, toY]]) {
  return `M${x},${y}Q${(x + toX) / 2 + (toY - y) / 6} ${(y + toY) / 2 - (toX - x) / 6} ${toX} ${toY}`;
}

function ases() {
  const width = Math.max(11, Math.min(30, 240 / Math.sqrt(Object.keys(at).length))), faint = selection.asn ? 0.3 : 1;
  const ground = ({ asn, colour, links, routers }) =>
    svg("g", { "data-asn": asn, stroke: colour, opacity: asn === selection.asn ? 1 : faint },
      lines("within an AS", links.map(points), { "stroke-width": thickness() }),
      lines("AS", routers.map((name) => points([name, name])), { "stroke-width": width }));
  return [...graph.ases.map(ground), lines("between ASes", graph.between_ases.map(points), { ...LINES["between ASes"], opacity: faint })];
}

function highlight(kind, ends = [], stroke) {
  const segments = ends.length && ends.every(isDrawn) ? [points([ends[0], ends.at(-1)])] : [];
  return lines(kind, segments, { stroke, "stroke-width": ends.length === 1 ? 32 : 14 });
}

// The plain nodes have names only while few are in view, so zooming in shows more.
function wantedNames(inView, areFew) {
  const strong = new Set([...(selection.ends ?? []), ...nodesOf(STRONG), ...scene.lines["failed link"].flat()]);
  const onTree = scene.nodes["on the tree"].filter((name) => areFew || name in graph.labels);
  return [...new Set([...strong, ...onTree, ...(areFew ? inView : [])])]
    .filter((name) => name in at && viewport.shows(at[name]))
    .map((name) => ({ text: graph.labels[name] ?? name, at: at[name], isStrong: strong.has(name) }));
}

function picked(point, { pointerType }) {
  const targets = { marked: nodesOf(STRONG), onTree: scene.nodes["on the tree"], treeLinks: treeLinks(), links: graph.links };
  return pick(point, at, targets, pointerType === "touch");
}

// Show what a click would select.
function hint(ends, point) {
  const tip = $("#tip"), [width, height] = viewport.size;
  tip.hidden = !ends;
  $("#map").classList.toggle("pointing", Boolean(ends));
  $("#pointed").replaceChildren(...(ends ? [highlight("pointed", ends, "#0072b226")] : []));
  if (!ends) return;
  const home = ends.length === 1 && graph.ases.find(({ routers }) => routers.includes(ends[0]));
  tip.textContent = ends.map(shown).join(" - ") + (home ? ` in ${home.name}` : "");
  tip.style.left = tip.style.top = 0;
  tip.style.left = `${Math.max(0, Math.min(point[0] + 12, width - tip.offsetWidth - 2))}px`;
  tip.style.top = `${point[1] + tip.offsetHeight + 18 < height ? point[1] + 18 : point[1] - tip.offsetHeight - 8}px`;
}

// Return a node's name with its label, as in `as3 (Ghent)`.
export const shown = (name) => (name in graph.labels ? `${name} (${graph.labels[name]})` : name);
