// The time slider: shows the run as it was at one moment.
const [slider, play, previous, next] = ["#time", "#play", "#previous", "#next"].map((id) => document.querySelector(id));
const end = Number(slider.max);
const FRAMES = 200, FRAME_MS = 40, LONGEST_HOLD_MS = 700, ALL_HOLDS_MS = 20000, SNAP_SHARE = 0.006;
const stops = run.steps.map(([at]) => at);
const latest = (list, time) => list.findLast(([at]) => at <= time);
const marks = [...document.querySelectorAll(".map use")].filter((mark) => mark.dataset.as in run.changes);
// The slider rounds its value, so the moment is kept here.
let now = end, timer;

function show(time) {
  slider.value = now = time;
  const [, seen, paths] = latest(run.scenes, time) ?? run.scenes[0];
  run.layers.forEach((layer, at) => document.querySelector(`.map path.${layer}`).setAttribute("d", run.paths[paths[at]]));
  for (const mark of marks) {
    const state = latest(run.changes[mark.dataset.as], time)?.[1] ?? "plain";
    if (mark.getAttribute("class") === state) continue;
    mark.setAttribute("class", state);
    mark.setAttribute("href", `#${state}`);
  }
  const [at, text] = latest(run.steps, time) ?? run.steps[0];
  const [event, tree] = document.querySelector("#moment").children;
  event.textContent = `${time.toFixed(3)} s: ${at === time ? text : `after “${text}”`}`;
  tree.textContent = seen === null ? "No tree has been seen yet." : `The tree was first seen at ${seen.toFixed(3)} s.`;
  slider.setAttribute("aria-valuetext", event.textContent);
  for (const x of ["x1", "x2"]) document.querySelector(".cursor").setAttribute(x, `${(100 * time) / end}%`);
  previous.disabled = time <= stops[0];
  next.disabled = time >= end;
}

function pause() {
  clearTimeout(timer);
  timer = undefined;
  play.textContent = "Play";
}

function go(time) {
  pause();
  show(time);
}

// Playing never passes a step without showing it, and holds it for long enough to be seen.
function advance() {
  const stop = stops.find((at) => at > now) ?? end;
  show(Math.min(stop, now + end / FRAMES));
  const hold = Math.max(FRAME_MS, Math.min(LONGEST_HOLD_MS, ALL_HOLDS_MS / stops.length));
  if (now >= end) pause();
  else timer = setTimeout(advance, now === stop ? hold : FRAME_MS);
}

// An outage that is too short to hit with the pointer draws the slider to itself.
const shortOutages = Object.values(run.changes).flatMap((changes) =>
  changes.flatMap(([from, state], at) => {
    const to = changes[at + 1]?.[0] ?? end;
    const isShort = state === "out" && to - from < 2 * SNAP_SHARE * end;
    return isShort ? [stops.find((stop) => stop >= from)] : [];
  }),
);

function snapped(time) {
  const near = shortOutages.filter((at) => Math.abs(at - time) <= SNAP_SHARE * end);
  const nearest = near.sort((a, b) => Math.abs(a - time) - Math.abs(b - time))[0];
  return end - time < 1e-9 * end ? end : (nearest ?? time);
}

play.onclick = () => {
  if (timer !== undefined) return pause();
  if (now >= end) show(0);
  play.textContent = "Pause";
  advance();
};
previous.onclick = () => go(stops.findLast((at) => at < now) ?? 0);
next.onclick = () => go(stops.find((at) => at > now) ?? end);
slider.oninput = () => go(snapped(Number(slider.value)));
slider.onkeydown = (event) => {
  const button = { ArrowLeft: previous, ArrowDown: previous, ArrowRight: next, ArrowUp: next }[event.key];
  if (!button) return;
  event.preventDefault();
  button.click();
};
for (const button of document.querySelectorAll("[data-at]")) {
  button.onclick = () => {
    go(stops.find((at) => at >= Number(button.dataset.at) - 1e-6) ?? end);
    document.querySelector("#replay").scrollIntoView();
  };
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
show(end);
