// The time slider: shows the run as it was at one moment.
const slider = document.querySelector("#time");
const end = Number(slider.max);

function draw(selector, pairs) {
  const drawn = pairs.filter((ends) => ends.every((name) => name in run.points));
  const path = drawn.map(([a, b]) => `M${run.points[a]}L${run.points[b]}`).join("");
  document.querySelector(selector).setAttribute("d", path);
}

function faultsAt(time) {
  const faults = new Map();
  for (const [, command] of run.changes.filter(([at]) => at <= time)) {
    const words = command.split(" ");
    const ends = words.slice(1, -1).sort();
    if (words.at(-1) === "up") faults.delete(ends.join());
    else faults.set(ends.join(), ends);
  }
  return faults;
}

function show(time) {
  const during = (spans = []) => spans.some(([from, to]) => from <= time && (time < to || to >= end));
  const tree = run.trees.findLast((seen) => seen.at_s <= time);
  const faults = faultsAt(time);
  const working = (pairs = []) => pairs.filter((ends) => !faults.has([...ends].sort().join()));
  draw(".tree", working(tree?.first));
  for (const kind of ["second", "unprotected", "bridges"]) draw(`.${kind}`, working(tree?.[kind]));
  draw(".unprotected-ases", tree?.unprotected_ases ?? []);
  draw(".overlay", Object.entries(tree?.parent ?? {}));
  draw(".broken", [...faults.values()].filter((ends) => ends.length === 2));
  for (const node of document.querySelectorAll(".map circle:not(.source)")) {
    const name = node.dataset.as;
    const stream = during(run.outages[name]) ? "out" : "served";
    node.setAttribute("class", faults.has(name) ? "dead" : during(run.stays[name]) ? stream : "");
  }
  const seen = tree ? `the tree as it was seen at ${tree.at_s.toFixed(2)} s` : "no tree seen yet";
  document.querySelector("#moment").textContent = `${time.toFixed(2)} s: ${seen}`;
  document.querySelector(".cursor").setAttribute("transform", `translate(${(900 * time) / end})`);
}

function choose(asn) {
  const map = document.querySelector(".map");
  map.classList.toggle("choosing", asn !== null);
  for (const group of map.querySelectorAll(".as")) group.classList.toggle("chosen", group.dataset.asn === asn);
}

for (const item of document.querySelectorAll(".ases li")) {
  item.onmouseenter = item.onfocus = () => choose(item.dataset.asn);
  item.onmouseleave = item.onblur = () => choose(null);
}

let player;
document.querySelector("#play").onclick = () => {
  clearInterval(player);
  const steps = 300;
  let step = 0;
  player = setInterval(() => {
    show((slider.value = (end * step) / steps));
    if (++step > steps) clearInterval(player);
  }, 40);
};
slider.oninput = () => {
  clearInterval(player);
  show(Number(slider.value));
};
show(end);
