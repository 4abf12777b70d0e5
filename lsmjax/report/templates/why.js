// Lists the selected events, and explains the one that is chosen in a plot, in the list or by its index.
const known = (value, text) => (value === null || Number.isNaN(value) ? "" : text(value));
const fileOf = (row) => [cell("source", row), cell("channel", row)].filter(Boolean).join(", ");
const dwell = (row) => known(TABLE.dwell_ms[row], (value) => `${Number(value.toPrecision(3))}`);
const moleculeOf = (row) => parted([row], MOLECULES)[0]?.name;
const FILES = [...new Set(ROWS.map(fileOf))], PAGE = 12;
let chosen, listed = [], first = 0;

function answersOf(row) {
  return EVENTS.answers[HELD.get(row)].map(([role, name, word, chance, note, scene]) => {
    const design = EVENTS.texts[name];
    return { role: EVENTS.texts[role], design, title: `${design} ${word}`.trim(), chance, note: EVENTS.texts[note], scene };
  });
}

function callOf(row) {
  if (cell("status", row) !== "ok") return cell("status", row);
  const named = cell("design", row) && !cell("unknown", row) && cell("variant", row) < 0;
  if (named) return `${cell("design", row)} ${cell("word", row)}`.trim();
  return moleculeOf(row) ?? (cell("unknown", row) ? "unknown" : "in no cluster");
}

function facts(row) {
  const place = HELD.get(row), reason = EVENTS.texts[EVENTS.reason[place]];
  const lines = {
    Event: [fileOf(row), `index ${TABLE.index[row]}`],
    [reason ? "Left out" : "Counted as"]: [reason ? `${cell("status", row)}: ${reason}` : callOf(row)],
    Shape: [!EVENTS.answers[place].length && cell("conformation", row).replace("_", " ")],
    Measured: [
      known(EVENTS.start_s[place], (value) => `start ${value.toFixed(6)} s`),
      dwell(row) && `dwell ${dwell(row)} ms`,
      known(EVENTS.area_pc[place], (value) => `area ${value} pC`),
    ],
  };
  return Object.entries(lines).flatMap(([name, parts]) => {
    const text = parts.filter(Boolean).join(", ");
    return text ? [element("dt", name), element("dd", text)] : [];
  });
}

// `which` is 0 for the likeliest design, and counts on through its rivals.
function explain(row, which) {
  const answers = answersOf(row), { role, design, title, chance, note, scene } = answers[which] ?? {};
  const tabs = answers.map(({ role, title, chance }, number) => {
    const onclick = () => (explain(row, number), byId("why-readings").children[number].focus());
    const tab = element("button", "", { ariaPressed: number === which, onclick });
    tab.append(element("small", `${role}, probability ${chance}`), title);
    return tab;
  });
  byId("why-readings").replaceChildren(...tabs);
  byId("why-note").textContent = note ?? "";
  const figure = eventFigure(row, design, scene), index = TABLE.index[row];
  const heading = [`Event ${index}${FILES.length > 1 ? ` of ${fileOf(row)}` : ""}`, role ? `${role}: ${title}, probability ${chance}` : callOf(row)];
  Object.assign(figure.layout, { title: { text: heading.map(plain).join("<br>") }, meta: { name: `event ${index} ${title ?? callOf(row)}` } });
  show("why-trace", figure);
}

// The ring lies over the plot, since Plotly would draw every point again to add one.
function ring(plot) {
  const mark = plot.querySelector(".ring") ?? plot.appendChild(element("i", "", { className: "ring" }));
  const axes = [plot._fullLayout.xaxis, plot._fullLayout.yaxis];
  const pixels = axes.map((axis, number) => axis.d2p(TABLE[PLANES[plot.id][number]][chosen]));
  mark.hidden = !pixels.every((pixel, number) => pixel >= 0 && pixel <= axes[number]._length);
  [mark.style.left, mark.style.top] = pixels.map((pixel, number) => `${pixel + axes[number]._offset}px`);
}

function choose(row, scroll = true) {
  chosen = row;
  explain(row, 0);
  byId("why-facts").replaceChildren(...facts(row));
  byId("why-message").textContent = "";
  byId("why-viewer").style.visibility = "";
  byId("why-index").value = TABLE.index[row];
  byId("why-file").selectedIndex = FILES.indexOf(fileOf(row));
  PLOTS.filter((plot) => plot.layout).forEach(ring);
  list(listed.includes(row) ? listed.indexOf(row) : first);
  if (scroll) byId("why-trace").scrollIntoView({ block: "nearest" });
}

// Shows the page of the list that has this place in it.
function list(place) {
  first = place - (place % PAGE);
  const lines = listed.slice(first, first + PAGE).map((row, number) => {
    const line = element("tr", "", { className: row === chosen ? "chosen" : "", title: fileOf(row), tabIndex: 0 });
    line.onclick = () => choose(row);
    line.addEventListener("keydown", (press) => {
      const step = { Enter: 0, " ": 0, ArrowUp: -1, ArrowDown: 1 }[press.key];
      if (step === undefined) return;
      press.preventDefault();
      choose(listed[first + number + step] ?? row, false);
      document.querySelector("tr.chosen").focus();
    });
    const numbers = [answersOf(row)[0]?.chance ?? "", dwell(row)].map((text) => element("td", text, { className: "number" }));
    line.append(element("td", TABLE.index[row]), element("td", callOf(row)), ...numbers);
    return line;
  });
  byId("why-table").tBodies[0].replaceChildren(...lines);
  const of = `${listed.length.toLocaleString("en")}${listed.length < selected.length ? " with traces" : ""}`;
  byId("why-count").textContent = lines.length ? `${first + 1} to ${first + lines.length} of ${of}` : "none";
  byId("why-back").disabled = !first;
  byId("why-on").disabled = first + PAGE >= listed.length;
}

function refill() {
  const sureness = (row) => EVENTS.probability[HELD.get(row)] ?? 2;
  listed = selected.filter((row) => HELD.has(row));
  if (byId("why-order").selectedIndex) listed.sort((one, other) => sureness(one) - sureness(other));
  if (listed.length) return choose(listed[0], false);
  list(0);
  byId("why-viewer").style.visibility = "hidden";
  byId("why-message").textContent = selected.length ? "The page holds no trace of these events." : "No event is selected.";
}

function find() {
  const index = byId("why-index").valueAsNumber, file = FILES[byId("why-file").selectedIndex];
  if (Number.isNaN(index)) return;
  const row = ROWS.find((row) => TABLE.index[row] === index && fileOf(row) === file);
  if (HELD.has(row)) return choose(row);
  byId("why-message").textContent = row === undefined
    ? `There is no event with index ${index}.`
    : `Event ${index} is ${callOf(row)}. The page does not hold its trace. Draw it with: lsmjax explain FOLDER --row ${row}`;
}

byId("why-file").append(...FILES.map((name) => element("option", name)));
byId("why-file").hidden = FILES.length < 2;
byId("why-order").onchange = refill;
byId("why-show").onclick = find;
byId("why-index").addEventListener("keydown", ({ key }) => key === "Enter" && find());
byId("why-back").onclick = () => list(first - PAGE);
byId("why-on").onclick = () => list(first + PAGE);
