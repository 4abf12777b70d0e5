// Colours the map, and shows the trace of the event that is chosen in a plot.
const word = (column, row) => EVENTS[column].words[EVENTS[column].codes[row]];
const known = (value, text) => (value === null ? "" : text(value));

function describe(row) {
  const status = word("status", row).replaceAll("_", " ");
  const chance = known(EVENTS.probability[row], (value) => `probability ${value.toFixed(2)}`);
  const lines = {
    Event: [word("source", row), word("channel", row), `index ${EVENTS.index[row]}`],
    Rejected: [status === "ok" ? "" : status],
    Design: [word("design", row), chance],
    Passage: [word("conformation", row).replace("_", " "), word("orientation", row)],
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
  const anchor = { xanchor: x, yanchor: y, xsizemode: "pixel", ysizemode: "pixel" };
  const ring = { type: "circle", ...anchor, x0: -7, x1: 7, y0: -7, y1: 7, line: { color: "#1a2230", width: 2 } };
  Plotly.relayout(id, { shapes: [ring] });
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
  Plotly.react("map", traces.filter((trace) => trace.x.length), document.getElementById("map").layout, PLOT_CONFIG);
}

if (MAP) {
  const menu = document.getElementById("colouring");
  menu.addEventListener("change", () => colourMap(MAP.colourings[menu.selectedIndex]));
  colourMap(MAP.colourings[menu.selectedIndex]);
}
for (const plot of document.querySelectorAll("#map, #scatter")) {
  plot.on("plotly_click", ({ points: [point] }) => choose(plot.id, point.customdata, point.x, point.y));
  // The page opens on a variant if there is one, as the last group drawn; else on an ordinary event.
  const first = plot.id === "map" ? plot.data.at(-1) : (plot.data.find(({ name }) => name === "linear") ?? plot.data[0]);
  if (first) choose(plot.id, first.customdata[0], first.x[0], first.y[0]);
}
