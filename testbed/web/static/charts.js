// The last minute of the stream's rate and latency, and of the protocol's messages.
import { BLUE, VERMILION } from "./symbols.js";

const SHOWN_S = 60;
const UNITS = ["Mbit/s", "ms", "a second"];
const figures = document.querySelectorAll("#charts figure");
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const failures = new Set();
let samples = [], previous;

export const markFailure = (at_s) => failures.add(at_s);

export function drawCharts(state) {
  const seconds = previous ? state.at_s - previous.at_s : 0;
  if (seconds > 0) {
    const receivers = Object.keys(state.receivers).length;
    const rate = receivers ? ((state.packets - previous.packets) * state.packet_bits) / seconds / receivers / 1e6 : null;
    samples = samples.filter(([at]) => at > state.at_s - SHOWN_S);
    samples.push([state.at_s, rate, state.latency_ms, (state.messages - previous.messages) / seconds]);
  }
  previous = state;
  const times = samples.map(([at]) => at);
  const instant = (at) => ({ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: VERMILION, width: 1.5, dash: "dot" } });
  const drawn = UNITS.map((unit, index) => {
    const values = samples.map((sample) => sample[index + 1]), latest = values.at(-1) ?? null;
    figures[index].querySelector("b").textContent = latest === null ? "-" : `${rounded.format(latest)} ${unit}`;
    const trace = { x: times, y: values, mode: "lines", line: { color: BLUE } };
    const layout = {
      margin: { l: 40, r: 12, t: 8, b: 22 },
      font: { family: "system-ui, sans-serif", size: 11, color: "#5b6570" },
      xaxis: { ticksuffix: " s", nticks: 5, showgrid: false, zeroline: false, showticklabels: times.length > 1 },
      yaxis: { range: [0, 1.15 * Math.max(0, ...values) || 1], nticks: 4, ticksuffix: " ", gridcolor: "#eceef1", zerolinecolor: "#b9c1ca" },
      shapes: [...failures].filter((at) => at >= times[0]).map(instant),
    };
    // A static plot has no toolbar, which would offer to send it to Plotly's cloud.
    return Plotly.react(figures[index].lastElementChild, [trace], layout, { staticPlot: true, responsive: true });
  });
  return Promise.all(drawn);
}
