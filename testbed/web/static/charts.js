// The last minute of the stream's rate and latency, and of the protocol's messages.
const SHOWN_S = 60;
const TITLES = ["Mean rate at a receiver (Mbit/s)", "Mean latency (ms)", "Control messages a second"];
let samples = [], previous;

export function drawCharts(element, state) {
  const seconds = previous ? state.at_s - previous.at_s : 0;
  if (seconds > 0) {
    const receivers = Math.max(1, Object.keys(state.receivers).length);
    const rate = ((state.packets - previous.packets) * state.packet_bits) / seconds / receivers / 1e6;
    samples = samples.filter(([at]) => at > state.at_s - SHOWN_S);
    samples.push([state.at_s, rate, state.latency_ms, (state.messages - previous.messages) / seconds]);
  }
  previous = state;
  const layout = {
    grid: { rows: 1, columns: 3, pattern: "independent" },
    margin: { l: 45, r: 15, t: 28, b: 42 },
    showlegend: false,
    annotations: [],
  };
  const traces = TITLES.map((text, index) => {
    const axis = index ? index + 1 : "";
    layout[`xaxis${axis}`] = { title: { text: "Time (s)", standoff: 4 } };
    layout[`yaxis${axis}`] = { rangemode: "tozero" };
    const above = { xref: `x${axis} domain`, yref: `y${axis} domain`, x: 0, y: 1, yanchor: "bottom" };
    layout.annotations.push({ text, showarrow: false, ...above });
    return {
      x: samples.map((sample) => sample[0]),
      y: samples.map((sample) => sample[index + 1]),
      xaxis: `x${axis}`,
      yaxis: `y${axis}`,
      mode: "lines",
      line: { color: "#0072b2" },
    };
  });
  return Plotly.react(element, traces, layout, { staticPlot: true, responsive: true });
}
