// Colours the map, and shows the trace of the event that is chosen in a plot.
const word = (column, row) => EVENTS[column].words[EVENTS[column].codes[row]];
const known = (value, text) => (value === null ? "" : text(value));
const isRing = (trace) => trace.meta === "ring";

function describe(row) {
  const status = word("status", row).replaceAll("_", " ");
  const chance = known(EVENTS.probability[row], (value) => `probability ${value.toFixed(2)}`);
  const unknown = EVENTS.unknown[row];
  const lines = {
    Event: [word("source", row), word("channel", row), `index ${EVENTS.index[row]}`],
    Rejected: [status === "ok" ? "" : status],
    Variant: [EVENTS.variant[row] < 0 ? "" : `${EVENTS.variant[row]}`],
    Design: unknown ? [`none matches; the nearest is ${word("design", row)}`] : [word("design", row), chance],
    Passage: [word("conformation", row).replace("_", " "), unknown ? "" : word("orientation", row)],
    Start: [known(EVENTS.start_s[row], (value) => `${value.toFixed(6)} s`)],
    Dwell: [known(EVENTS.dwell_s[row], (value) => `${(1000 * value).toPrecision(3)} ms`)],
    Area: [known(EVENTS.area_pc[row], (value) => `${value} pC`)],
  };
  return Object.entries(lines).flatMap(([name, parts]) => {
    const text = parts.filter(Boolean).join(", ");
    const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
    return text ? [element("dt", name), element("dd", text)] : [];
  });
}

function choose(id, row, x, y) {
  const [bytes, lowPa, rangePa, stepMs] = EVENTS.trace[row] ?? ["", 0, 0, 1];
  const counts = Array.from(atob(bytes), (letter) => letter.charCodeAt(0));
  const currentPa = counts.map((count) => (count === 255 ? null : lowPa + (rangePa * count) / 254));
  const trace = { y: currentPa, dx: stepMs, mode: "lines", line: { color: "#1a2230", width: 1.2 } };
  Plotly.react(`${id}-trace`, [trace], structuredClone(TRACE_LAYOUT), PLOT_CONFIG);
  document.getElementById(`${id}-facts`).replaceChildren(...describe(row));
  const marker = { symbol: "circle-open", size: 14, color: "#1a2230", line: { width: 2 } };
  const ring = { meta: "ring", x: [x], y: [y], mode: "markers", marker, hoverinfo: "skip", showlegend: false };
  const plot = document.getElementById(id);
  Plotly.react(id, [...plot.data.filter((trace) => !isRing(trace)), ring], plot.layout, PLOT_CONFIG);
}

function colourMap({ groups, codes }) {
  const size = codes.length < 300 ? 8 : 5;
  const traces = groups.map(([name, color]) => ({
    name, mode: "markers", x: [], y: [], customdata: [],
    marker: { color, size, opacity: 0.75 }, hovertemplate: `${name}<extra></extra>`,
  }));
  codes.forEach((code, point) => {
    traces[code].x.push(MAP.x[point]);
    traces[code].y.push(MAP.y[point]);
    traces[code].customdata.push(MAP.rows[point]);
  });
  const { data, layout } = document.getElementById("map");
  Plotly.react("map", [...traces.filter((trace) => trace.x.length), ...data.filter(isRing)], layout, PLOT_CONFIG);
}

if (MAP) {
  const menu = document.getElementById("colouring");
  menu.addEventListener("change", () => colourMap(MAP.colourings[menu.selectedIndex]));
  colourMap(MAP.colourings[menu.selectedIndex]);
}
for (const plot of document.querySelectorAll("#map, #scatter")) {
  plot.on("plotly_click", ({ points: [point] }) => choose(plot.id, point.customdata, point.x, point.y));
  // The page opens on a linear event: on the map a variant's if there is one, else one of the largest group.
  const variant = plot.data.find(({ customdata }) => customdata.every((row) => EVENTS.variant[row] >= 0));
  const [largest] = [...plot.data].sort((one, other) => other.x.length - one.x.length);
  const group = (plot.id === "map" ? variant : plot.data.find(({ name }) => name === "linear")) ?? largest;
  if (!group) continue;
  const point = Math.max(group.customdata.findIndex((row) => word("conformation", row) === "linear"), 0);
  choose(plot.id, group.customdata[point], group.x[point], group.y[point]);
}
