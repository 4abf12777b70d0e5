// Colours the map, and explains the event that is chosen in a plot, in the table or by its index.
const byId = (id) => document.getElementById(id);
const element = (tag, textContent = "", more = {}) => Object.assign(document.createElement(tag), { textContent, ...more });
const word = (column, row) => EVENTS[column].words[EVENTS[column].codes[row]];
const known = (value, text) => (value === null ? "" : text(value));
const fileOf = (row) => [word("source", row), word("channel", row)].filter(Boolean).join(", ");
const isRejected = (row) => word("status", row) !== "ok";
const dwell = (row) => known(EVENTS.dwell_s[row], (value) => `${Number((1000 * value).toPrecision(3))}`);
const ROWS = [...EVENTS.index.keys()], FILES = [...new Set(ROWS.map(fileOf))], PAGE = 12;
const PLOTS = []; // those that are drawn, and in which events can be chosen
let chosen, listed = ROWS, first = 0;

function facts(row) {
  const status = word("status", row);
  const lines = {
    Event: [fileOf(row), `index ${EVENTS.index[row]}`],
    Rejected: [isRejected(row) && (Object.hasOwn(EVENTS.reasons, status) ? `${status}: ${EVENTS.reasons[status]}` : status)],
    Variant: [EVENTS.variant[row] >= 0 && `${EVENTS.variant[row]}`],
    Unknown: [EVENTS.foreign[row] && `none of the designs, with probability ${EVENTS.foreign[row]}`],
    Passage: [!EVENTS.readings[row][0]?.[4] && word("conformation", row).replace("_", " ")],
    Measured: [
      known(EVENTS.start_s[row], (value) => `start ${value.toFixed(6)} s`),
      dwell(row) && `dwell ${dwell(row)} ms`,
      known(EVENTS.area_pc[row], (value) => `area ${value} pC`),
    ],
  };
  return Object.entries(lines).flatMap(([name, parts]) => {
    const text = parts.filter(Boolean).join(", ");
    return text ? [element("dt", name), element("dd", text)] : [];
  });
}

// `which` is 0 for the call and 1 for the runner-up.
function draw(row, which) {
  const readings = EVENTS.readings[row], [name, , , note, scene] = readings[which] ?? [];
  const tabs = readings.map(([name, word, chance], number) => {
    const role = number ? "Runner-up" : EVENTS.unknown[row] ? "Nearest" : "Call";
    const tab = element("button", "", { ariaPressed: number === which, onclick: () => draw(row, number) });
    tab.append(element("small", `${role}, probability ${chance}`), `${EVENTS.texts[name]} ${word}`);
    return tab;
  });
  byId("why-readings").replaceChildren(...tabs);
  byId("why-note").textContent = EVENTS.texts[note] ?? "";
  show("why-trace", eventFigure(row, EVENTS.texts[name], scene));
  byId("why-trace").dataset.name = `event-${EVENTS.index[row]}${which ? "-runner-up" : ""}`;
}

// The ring lies over the plot, since Plotly would draw every point again to add one.
function ring(plot) {
  const trace = plot.data.find(({ customdata }) => customdata.includes(chosen)), point = trace?.customdata.indexOf(chosen);
  const mark = plot.querySelector(".ring") ?? plot.appendChild(element("i", "", { className: "ring" }));
  const axes = [plot._fullLayout.xaxis, plot._fullLayout.yaxis], place = trace && [trace.x[point], trace.y[point]];
  const pixels = axes.map((axis, number) => place && axis.d2p(place[number]));
  mark.hidden = !pixels.every((pixel, number) => pixel >= 0 && pixel <= axes[number]._length);
  [mark.style.left, mark.style.top] = pixels.map((pixel, number) => `${pixel + axes[number]._offset}px`);
}

function choose(row, scroll = true) {
  chosen = row;
  draw(row, 0);
  byId("why-facts").replaceChildren(...facts(row));
  byId("why-message").textContent = "";
  byId("why-index").value = EVENTS.index[row];
  byId("why-file").selectedIndex = FILES.indexOf(fileOf(row));
  PLOTS.forEach(ring);
  list(listed.includes(row) ? listed.indexOf(row) : first);
  if (scroll) byId("why-trace").scrollIntoView({ block: "nearest" });
}

// Shows the page of the table that has this place in the list.
function list(place) {
  first = place - (place % PAGE);
  const lines = listed.slice(first, first + PAGE).map((row) => {
    const [, called = "", chance = ""] = EVENTS.readings[row][0] ?? [];
    const other = EVENTS.variant[row] >= 0 ? `variant ${EVENTS.variant[row]}` : EVENTS.unknown[row] ? "unknown" : "";
    const call = isRejected(row) ? word("status", row) : other || `${word("design", row) || word("conformation", row)} ${called}`;
    const line = element("tr", "", { className: row === chosen ? "chosen" : "", title: fileOf(row), tabIndex: 0 });
    line.onclick = () => choose(row);
    line.onkeydown = ({ key }) => key === "Enter" && (choose(row), document.querySelector("tr.chosen").focus());
    const numbers = [other ? "" : chance, dwell(row)].map((text) => element("td", text, { className: "number" }));
    line.append(element("td", EVENTS.index[row]), element("td", call), ...numbers);
    return line;
  });
  byId("why-table").tBodies[0].replaceChildren(...lines);
  byId("why-count").textContent = `${first + 1} to ${first + lines.length} of ${listed.length.toLocaleString("en")}`;
  byId("why-back").disabled = !first;
  byId("why-on").disabled = first + PAGE >= listed.length;
}

const isNamed = (row) => !isRejected(row) && !EVENTS.unknown[row] && EVENTS.variant[row] < 0;
const FILTERS = [
  ["all events", () => true],
  ...EVENTS.design.words.filter(Boolean).sort().map((name) => [name, (row) => word("design", row) === name && isNamed(row)]),
  ["folded", (row) => word("conformation", row).endsWith("folded")],
  ["broken", (row) => EVENTS.texts[EVENTS.readings[row][0]?.[3]]?.includes("Broken")],
  ["unknown", (row) => EVENTS.unknown[row]],
  ["variants", (row) => EVENTS.variant[row] >= 0],
  ["rejected", isRejected],
].filter(([, test]) => ROWS.some(test));

function refill() {
  const sureness = (row) => (isNamed(row) ? EVENTS.probability[row] : 2 + isRejected(row));
  listed = ROWS.filter(FILTERS[byId("why-filter").selectedIndex][1]);
  if (byId("why-order").selectedIndex) listed.sort((one, other) => sureness(one) - sureness(other));
  choose(listed[0], false);
}

function find() {
  const index = byId("why-index").valueAsNumber, file = FILES[byId("why-file").selectedIndex];
  if (Number.isNaN(index)) return;
  const row = ROWS.find((row) => EVENTS.index[row] === index && fileOf(row) === file);
  if (row !== undefined) return choose(row);
  const elsewhere = `This page holds no event with index ${index}. If events.csv has it, draw it with: lsmjax explain FOLDER ${index}`;
  byId("why-message").textContent = WHOLE ? `There is no event with index ${index}.` : elsewhere;
}

function mapTraces({ groups, codes }) {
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
  return traces.filter((trace) => trace.x.length);
}

if (MAP) {
  const colour = () => show("map", { ...FIGURES.map, data: mapTraces(MAP.colourings[byId("colouring").selectedIndex]) });
  byId("colouring").onchange = colour;
  colour();
}
for (const plot of document.querySelectorAll("#map, #scatter")) {
  plot.addEventListener("drawn", () => {
    plot.on("plotly_click", ({ points: [point] }) => choose(point.customdata));
    plot.on("plotly_afterplot", () => ring(plot));
    PLOTS.push(plot);
    ring(plot);
  });
}
byId("why-file").append(...FILES.map((name) => element("option", name)));
byId("why-file").hidden = FILES.length < 2;
byId("why-filter").append(...FILTERS.map(([name]) => element("option", name)));
byId("why-filter").onchange = byId("why-order").onchange = refill;
// A notebook's frame forbids submitting a form, so there is none.
byId("why-show").onclick = find;
byId("why-index").onkeydown = (press) => press.key === "Enter" && find();
byId("why-back").onclick = () => list(first - PAGE);
byId("why-on").onclick = () => list(first + PAGE);
// The page opens on a sure, linear event if it has one.
const isClear = (row) => isNamed(row) && word("conformation", row) === "linear" && (EVENTS.probability[row] ?? 1) > 0.9;
choose(ROWS.find(isClear) ?? 0, false);
