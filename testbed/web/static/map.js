// The map, with the tree on it. Colours are Okabe and Ito's, and each state has its own shape.
const BLUE = "#0072b2", VERMILION = "#d55e00", PURPLE = "#cc79a7", GREEN = "#009e73";
const MOST_HANDLES = 700, MOST_NAMES = 40;

// Plotly reads tags in text.
const inert = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// `chosen` is the number of an AS that stands out, if any.
export function drawMap(element, graph, state, chosen) {
  const unit = graph.ases.length ? "router" : "AS";
  const homes = new Map(graph.ases.flatMap(({ name, routers }) => routers.map((each) => [each, ` in ${name}`])));
  const known = (ends) => ends.slice(0, 2).every((name) => name in graph.nodes);
  const along = (pairs, axis) => pairs.flatMap(([a, b]) => [graph.nodes[a][axis], graph.nodes[b][axis], null]);
  const lines = (name, pairs, line) => {
    const drawn = pairs.filter(known);
    return { name, mode: "lines", x: along(drawn, "x"), y: along(drawn, "y"), line, hoverinfo: "skip" };
  };
  const isCrowded = (name, others) => {
    const { x, y } = graph.nodes[name];
    const isJustAbove = (other) => Math.abs(other.x - x) < 0.06 && other.y > y && other.y < y + 0.025;
    return others.some((other) => isJustAbove(graph.nodes[other]));
  };
  const dots = (name, names, marker, withText = false) => {
    const drawn = names.filter((each) => each in graph.nodes);
    return {
      name,
      mode: withText ? "markers+text" : "markers",
      x: drawn.map((each) => graph.nodes[each].x),
      y: drawn.map((each) => graph.nodes[each].y),
      text: drawn,
      textposition: drawn.map((each) => (withText && isCrowded(each, drawn) ? "bottom right" : "top right")),
      hovertext: drawn.map((each) => inert(`${each} ${graph.nodes[each].label ?? ""}${homes.get(each) ?? ""}`)),
      hoverinfo: "text",
      customdata: drawn.map((each) => [each]),
      marker,
      cliponaxis: false,
    };
  };
  // A line takes no clicks, so each link has a handle at its middle.
  const handles = (pairs) => {
    const drawn = pairs.filter(known);
    const middle = (axis) => drawn.map(([a, b]) => (graph.nodes[a][axis] + graph.nodes[b][axis]) / 2);
    return {
      mode: "markers",
      showlegend: false,
      x: middle("x"),
      y: middle("y"),
      hovertext: drawn.map(([a, b]) => `${a} - ${b}`),
      hoverinfo: "text",
      customdata: drawn.map(([a, b]) => [a, b]),
      marker: { symbol: "diamond", size: 4, color: "#c3cad2" },
    };
  };

  // A trace for each colour, since one for each of a hundred ASes is slow to draw.
  const asGrounds = () => {
    const isChoosing = graph.ases.some(({ asn }) => asn === chosen);
    const ground = (ases, opacity) => {
      const color = ases[0].colour, quiet = { opacity, showlegend: false, hoverinfo: "skip", customdata: [] };
      return [
        { ...lines("within an AS", ases.flatMap(({ links }) => links), { color, width: 1 }), ...quiet },
        { ...dots("AS", ases.flatMap(({ routers }) => routers), { color, size: all.length > 500 ? 10 : 18 }), ...quiet },
      ];
    };
    const colours = [...new Set(graph.ases.map(({ colour }) => colour))];
    return [
      ...colours.flatMap((each) => ground(graph.ases.filter(({ colour }) => colour === each), isChoosing ? 0.25 : 1)),
      ...(isChoosing ? ground(graph.ases.filter(({ asn }) => asn === chosen), 1) : []),
      { ...lines("between ASes", graph.between_ases, { color: "#6b7580", width: 1 }), opacity: isChoosing ? 0.3 : 1 },
    ];
  };

  const receivers = (served) => Object.keys(state.receivers).filter((name) => state.receivers[name] === served);
  const all = Object.keys(graph.nodes);
  const fewReceivers = Object.keys(state.receivers).length <= MOST_NAMES;
  const plain = all.filter((name) => !(name in state.receivers) && name !== graph.source);
  const marks = state.protection;
  const ifProtected = (make) => (marks ? make() : []);
  const traces = [
    ...(graph.ases.length > 1 ? asGrounds() : [lines("link", graph.links, { color: "#d9dde2", width: 1 })]),
    lines("tunnel", state.overlay, { color: PURPLE, width: 1.5, dash: "dash" }),
    ...ifProtected(() => [
      lines("no way around", marks.bridges, { color: "#b9bfc6", width: 10 }),
      lines("unprotected", marks.unprotected_links, { color: "#e8a673", width: 10 }),
      dots(`unprotected ${unit}`, marks.unprotected_ases, { color: "#e8a673", size: 22, symbol: "square" }),
    ]),
    lines("tree", marks?.first_copies ?? state.tree, { color: BLUE, width: 3 }),
    ...ifProtected(() => [lines("second copy", marks.second_copies, { color: GREEN, width: 2.5, dash: "8px,3px" })]),
    lines("failed link", state.broken, { color: "black", width: 3, dash: "dot" }),
    handles(graph.links.length <= MOST_HANDLES ? graph.links : [...state.tree, ...state.broken, ...graph.between_ases.slice(0, MOST_HANDLES)]),
    dots(unit, plain, { color: "#8b949e", size: all.length > 500 ? 4 : 6 }, all.length <= MOST_NAMES),
    dots("served", receivers(true), { color: BLUE, size: 12, line: { color: "white", width: 1 } }, fewReceivers),
    dots("no stream", receivers(false), { color: VERMILION, size: 15, symbol: "triangle-down" }, fewReceivers),
    dots("source", [graph.source], { color: "black", size: 14, symbol: "square" }, true),
    dots(`failed ${unit}`, state.dead, { color: "black", size: 14, symbol: "x" }, true),
  ];
  const layout = {
    uirevision: "kept",
    margin: { l: 10, r: 10, t: 10, b: 10 },
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: "x" },
    dragmode: "pan",
    hovermode: "closest",
    legend: { orientation: "h", y: 0 },
  };
  return Plotly.react(element, traces, layout, { scrollZoom: true, displaylogo: false, responsive: true });
}
