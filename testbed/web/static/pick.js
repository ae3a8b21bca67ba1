// What a click at a position on the map means.
import { distance } from "./viewport.js";

const MARK_PX = 8, DOT_PX = 4, LINE_PX = 2.5, NEAR_PX = 7;

function distanceToLine(point, a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const along = ((point[0] - a[0]) * dx + (point[1] - a[1]) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.min(1, Math.max(0, along));
  return distance(point, [a[0] + share * dx, a[1] + share * dy]);
}

// Return the name of a node or the two of a link, in a list, or nothing. `at` has each node's position.
// What is drawn under the point comes first, and then what is near. In both, the tree wins.
export function pick(point, at, { marked, onTree, treeLinks, links }, isFinger) {
  const nearest = (candidates, reach) => {
    let best;
    for (const ends of candidates) {
      const away = distanceToLine(point, at[ends[0]], at[ends.at(-1)]);
      if (away < reach) [best, reach] = [ends, away];
    }
    return best;
  };
  const alone = (names) => names.map((name) => [name]);
  const near = NEAR_PX * (isFinger ? 2.5 : 1), all = alone(Object.keys(at));
  const node = nearest(alone([...marked, ...onTree]), DOT_PX) ?? nearest(alone(marked), isFinger ? near : MARK_PX);
  const link = nearest(treeLinks, LINE_PX);
  // The marks at its ends may cover all of a short link, which still keeps its middle third.
  const isMidway = link?.includes(node?.[0]) && distance(point, at[node[0]]) > distance(at[link[0]], at[link[1]]) / 3;
  if (node && !isMidway) return node;
  return link ?? nearest(all, DOT_PX) ?? nearest(alone(onTree), near) ?? nearest(treeLinks, near) ?? nearest(all, near) ?? nearest(links, near);
}
