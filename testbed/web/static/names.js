// Writing the nodes' names where they cover neither each other nor a mark.
import { svg } from "./dom.js";

export const FONT = "12px system-ui, sans-serif";
const HEIGHT = 14, GAP = 9, MOST_LETTERS = 24, PIXELS_FOR_A_NAME = 4500;
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `600 ${FONT}` });

export const textWidth = (text) => ruler.measureText(text).width;

const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;

function crosses([[x, y], [toX, toY]], box) {
  const around = { x: Math.min(x, toX), y: Math.min(y, toY), width: Math.abs(toX - x), height: Math.abs(toY - y) };
  if (!overlap(around, box)) return false;
  const side = (right, down) => (toX - x) * (box.y + down - y) > (toY - y) * (box.x + right - x);
  return new Set([side(0, 0), side(box.width, 0), side(0, box.height), side(box.width, box.height)]).size > 1;
}

function shortened(text) {
  const letters = [...text];
  return letters.length > MOST_LETTERS ? `${letters.slice(0, MOST_LETTERS - 1).join("")}…` : text;
}

// Return texts for those of `wanted` that find room, in that order. None covers one of `marks`, and few cross `lines`.
export function names(wanted, marks, lines, [right, bottom]) {
  const taken = marks.map(([x, y]) => ({ x: x - 6, y: y - 6, width: 12, height: 12 })), written = [];
  const isInside = ({ x, y, width }) => x >= 0 && y >= 0 && x + width <= right && y + HEIGHT <= bottom;
  for (const { text, at: [x, y], isStrong } of wanted) {
    if (written.length > (right * bottom) / PIXELS_FOR_A_NAME) break;
    const shown = shortened(text), width = textWidth(shown), [east, west] = [x + GAP, x - GAP - width];
    const corners = [[east, y - HEIGHT - 3], [east, y + 3], [west, y - HEIGHT - 3], [west, y + 3]];
    const places = [...corners, [x - width / 2, y - GAP - HEIGHT], [x - width / 2, y + GAP]];
    const boxes = places.map(([x, y]) => ({ x, y, width, height: HEIGHT }));
    const free = boxes.filter((each) => isInside(each) && !taken.some((other) => overlap(each, other)));
    const box = free.find((each) => !lines.some((line) => crosses(line, each))) ?? free[0];
    if (!box) continue;
    taken.push(box);
    const style = isStrong ? { fill: "#1b1f24", "font-weight": 600 } : { fill: "#5b6570" };
    const anchor = box.x === west ? { x: west + width, "text-anchor": "end" } : { x: box.x };
    written.push(svg("text", { y: box.y + 11, ...anchor, ...style }, shown));
  }
  const halo = { stroke: "white", "stroke-width": 3, "stroke-linejoin": "round", "paint-order": "stroke" };
  return svg("g", { style: `font: ${FONT}`, ...halo }, ...written);
}
