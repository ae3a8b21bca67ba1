// How each kind of line and node is drawn. Colours are Okabe and Ito's, and each state has its own shape.
import { svg } from "./dom.js";

export const BLUE = "#0072b2", VERMILION = "#d55e00";
const INK = "#1b1f24", MOST_APART = 100;
const line = (stroke, width, dashes = "none") => ({ stroke, "stroke-width": width, "stroke-dasharray": dashes });
const solid = (d, fill) => ({ d, fill, ...line("white", 1.5) });
const disc = (r) => `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const square = (r) => `m${-r} ${-r}h${2 * r}v${2 * r}h${-2 * r}z`;
const cross = (r, colour, width) => ({ d: `m${-r} ${-r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`, ...line(colour, width) });

export const FLOW_SPACING = 18;
export const LINES = {
  link: line("#d5dae0", 1),
  "between ASes": line("#8b949e", 1),
  "no way around": line("#c5cad0", 11),
  unprotected: line("#eeb88e", 11),
  tunnel: line("#cc79a7", 2, "6 5"),
  tree: line(BLUE, 4),
  "cut off": line("#a9c7d9", 4),
  "second copy": line("#009e73", 4, "9 7"),
  "failed link": line(VERMILION, 3, "1 6"),
  stream: line("white", 2.6, `1 ${FLOW_SPACING - 1}`),
};

// Each is a list of paths around the node's position.
export const MARKS = {
  node: [{ d: disc(2.8), fill: "#939ca6" }],
  "on the tree": [{ d: disc(3.5), fill: "white", ...line(BLUE, 2) }],
  "unprotected node": [{ d: square(11), fill: "#eeb88e" }],
  "has multicast": [{ d: disc(11), fill: "#bfe6d8" }],
  relay: [{ d: "m-14 0l14 -14l14 14l-14 14z", ...line("#cc79a7", 2) }],
  break: [cross(5, "white", 7), cross(5, VERMILION, 3)],
  left: [{ d: disc(5.5), fill: "white", ...line("#6b7580", 1.5) }],
  served: [solid(disc(7), BLUE)],
  "no packet yet": [solid(disc(8), "white"), { d: disc(6.5), ...line("#e69f00", 3, "3.8 3"), "stroke-linecap": "butt" }],
  "lost the stream": [solid("m-10 -7h20l-10 18z", VERMILION)],
  crashed: [cross(5, "white", 7), cross(5, INK, 3)],
  "crashed receiver": [solid(disc(8.5), INK), cross(3.2, "white", 2)],
  source: [solid(square(8), INK)],
  "crashed source": [solid(square(9), VERMILION), cross(4, "white", 2.5)],
};

export const path = (attributes) =>
  svg("path", { fill: "none", "stroke-linecap": "round", "stroke-linejoin": "round", ...attributes });

export const lines = (kind, segments, style = LINES[kind]) =>
  path({ "data-kind": kind, d: segments.map(([a, b]) => `M${a}L${b}`).join(""), ...style });

export function marks(kind, points) {
  const drawn = (group) => MARKS[kind].map(({ d, ...style }) => path({ d: group.map((at) => `M${at}${d}`).join(""), ...style }));
  // One path for all is quicker, but where two marks overlap, it shows the edges of both.
  const groups = points.length > MOST_APART ? [points] : points.map((at) => [at]);
  return svg("g", { "data-kind": kind }, ...groups.flatMap(drawn));
}

// Return a small picture of a kind, for the legend.
export function sample(kind) {
  const across = [[[-11, 0], [11, 0]]];
  const under = kind === "stream" && lines("tree", across);
  const drawn = kind in LINES ? lines(kind, across) : marks(kind, [[0, 0]]);
  if (under) drawn.setAttribute("stroke-dasharray", "1 9");
  return svg("svg", { width: 28, height: 20, viewBox: "-14 -10 28 20" }, under, drawn);
}
