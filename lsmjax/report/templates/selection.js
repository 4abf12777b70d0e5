// The selection: the events of one group that lie in the regions drawn on the plots. Everything else follows from it.
const ALL = { name: "all events", shade: INK, where: {} };
const PLANES = { map: ["x", "y", (x) => x], scatter: ["dwell_ms", "depth_pa", Math.log10] };
const PLOTS = Object.keys(PLANES).map(byId).filter(Boolean);
const filters = [ALL, ...CHOICES.filter(({ where }) => ROWS.some(testOf(where)))];
let group = ALL, regions = [], selected = ROWS, adding = false, tool = "lasso";

// A lasso's sides are straight on the screen, so a logarithmic axis is tested in logarithms.
function isInside({ plot, xs, ys }, row) {
  const [across, up, scale] = PLANES[plot], x = scale(TABLE[across][row]), y = TABLE[up][row];
  let inside = false;
  for (let corner = 1; corner < xs.length; corner++) {
    const y0 = ys[corner - 1], y1 = ys[corner];
    if (y0 > y === y1 > y) continue;
    const x0 = scale(xs[corner - 1]), x1 = scale(xs[corner]);
    if (x < x0 + ((x1 - x0) * (y - y0)) / (y1 - y0)) inside = !inside;
  }
  return inside;
}

function paint(plot) {
  const [across, up] = PLANES[plot.id], chosen = selected.length < ROWS.length && new Set(selected);
  const rows = EVENTS.row.filter((row) => Number.isFinite(TABLE[across][row] + TABLE[up][row]));
  const data = parted(rows, COLOURINGS[byId("colouring").selectedIndex]).map(({ name, shade, rows }, legendrank) => ({
    legendrank, name: plain(name.length > 28 ? `${name.slice(0, 19)}…${name.slice(-8)}` : name), mode: "markers", customdata: rows,
    x: rows.map((row) => TABLE[across][row]), y: rows.map((row) => TABLE[up][row]),
    marker: { color: shade, size: HELD.size < 300 ? 8 : 5, opacity: 0.75 }, hoverinfo: "name", hoverlabel: { namelength: -1 },
    selectedpoints: chosen ? [...rows.keys()].filter((point) => chosen.has(rows[point])) : null,
    unselected: { marker: { color: "#e3e7ec", opacity: 0.4 } },
  })).reverse();
  // Rare groups are drawn on top, and so are those with selected dots.
  if (chosen) data.sort((one, other) => one.selectedpoints.length / one.x.length - other.selectedpoints.length / other.x.length);
  for (const { xs, ys } of regions.filter((region) => region.plot === plot.id)) {
    data.push({ x: xs, y: ys, mode: "lines", line: { color: INK, width: 1, dash: "dot" }, hoverinfo: "skip", showlegend: false, customdata: [] });
  }
  // The plot's own layout holds its zoom.
  const legend = { ...plot.layout.legend, itemclick: false, itemdoubleclick: false };
  Plotly.react(plot, data, { ...plot.layout, selections: [], dragmode: tool, legend });
}

function link(text, onclick) {
  return element("a", text, { href: "#selection", onclick: (click) => (click.preventDefault(), onclick()) });
}

// The calls in the selection. Each narrows it to its own events.
function calls() {
  const parts = parted(selected, [...MOLECULES, ...CHOICES.filter(({ where }) => "design" in where), ...COLOURINGS[0]]);
  parts.sort((one, other) => other.rows.length - one.rows.length);
  const items = parts.slice(0, 10).map(({ name, shade, where, rows }) => {
    const item = element("li"), dot = element("i", "", { className: "dot" });
    dot.style.background = shade;
    const within = group === ALL || group.name === name ? name : `${group.name}, ${name}`;
    const narrow = () => select({ name: within, shade, where: { ...group.where, ...where }, rows }, regions);
    item.append(dot, `${name} `, link(rows.length.toLocaleString("en"), narrow));
    return item;
  });
  if (parts.length > 10) items.push(element("li", `and ${parts.length - 10} more`));
  byId("selection-calls").replaceChildren(...items);
  return parts[0];
}

function command(file) {
  // A trace does not show its molecule's length, so that of the commonest cluster or design is passed on.
  const [commonest] = parted(selected, GROUPS.lengths.map(asGroup)).sort((one, other) => other.rows.length - one.rows.length);
  const lengthBp = commonest?.name ?? 7228, usual = lengthBp === 7228;
  if (!READING) return `lsmjax.reconstruct(events, only="${file}"${usual ? "" : `, length_bp=${lengthBp}`})`;
  return `lsmjax reconstruct ${READING} --only ${file}${usual ? "" : ` --length-bp ${lengthBp}`} --out barcode.json`;
}

function select(wanted, drawn = []) {
  [group, regions] = [wanted, drawn];
  selected = (group.rows ?? ROWS.filter(testOf(group.where))).filter((row) => !regions.length || regions.some((one) => isInside(one, row)));
  // A group that the menu does not offer is added to it for as long as it is shown.
  const offered = filters.includes(group) ? filters : [...filters, group];
  byId("why-filter").replaceChildren(...offered.map((one) => element("option", one.name, { selected: one === group })));
  byId("why-filter").onchange = ({ target }) => select(offered[target.selectedIndex], regions);
  byId("selection-count").textContent = counted(selected.length, "event");
  byId("selection-of").textContent = [group !== ALL && group.name, regions.length && "in the drawn region"].filter(Boolean).join(", ");
  byId("selection-clear").disabled = group === ALL && !regions.length;
  byId("selection-save").disabled = !selected.length;
  const name = regions.length || group === ALL ? "selection" : `selection ${group.name}`, file = `${fileName(name)}.csv`;
  byId("selection-save").onclick = () => saveTable(selected, file);
  byId("selection-command").textContent = command(file);
  const commonest = calls(), isPure = commonest?.rows.length > 0.9 * selected.length && commonest.shade !== GREY;
  const mean = meanFigure(selected, isPure ? commonest.name : group === ALL ? "Selection" : group.name, isPure ? commonest.shade : INK);
  byId("selection-mean").style.visibility = mean ? "" : "hidden";
  byId("selection-read").hidden = !mean;
  if (mean) show("mean-trace", mean);
  PLOTS.filter((plot) => plot.layout).forEach(paint);
  refill();
}

function drawnRegion(plot, { range, lassoPoints }) {
  const corners = lassoPoints ?? (range && { x: [0, 1, 1, 0].map((end) => range.x[end]), y: [0, 0, 1, 1].map((end) => range.y[end]) });
  if (!corners) return;
  const region = { plot: plot.id, xs: [...corners.x, corners.x[0]], ys: [...corners.y, corners.y[0]] };
  // Plotly is still ending the drag.
  setTimeout(() => select(ALL, adding ? [...regions, region] : [region]));
}

function useTool(wanted) {
  tool = wanted;
  for (const button of byId("tools").querySelectorAll("[aria-pressed]")) button.ariaPressed = button.value === tool;
  for (const plot of PLOTS) if (plot.layout && plot.layout.dragmode !== tool) Plotly.relayout(plot, { dragmode: tool });
}

for (const plot of PLOTS) {
  const listen = () => {
    plot.on("plotly_click", ({ points: [point] }) => choose(point.customdata));
    plot.on("plotly_selected", (drawn) => drawn && drawnRegion(plot, drawn));
    plot.on("plotly_relayout", ({ dragmode }) => dragmode && useTool(dragmode));
    plot.on("plotly_deselect", () => setTimeout(select, 0, ALL));
    plot.on("plotly_afterplot", () => ring(plot));
    paint(plot);
  };
  plot.addEventListener("drawn", listen);
  if (plot.layout) listen();
  plot.addEventListener("mousedown", ({ shiftKey }) => (adding = shiftKey), true);
}
if (PLOTS.length) {
  byId("colouring").onchange = () => PLOTS.filter((plot) => plot.layout).forEach(paint);
  for (const button of byId("tools").querySelectorAll("[aria-pressed]")) button.onclick = () => useTool(button.value);
  byId("unzoom").onclick = () => PLOTS.forEach((plot) => {
    const { xaxis, yaxis } = structuredClone(FIGURES[plot.id].layout);
    Plotly.relayout(plot, { "xaxis.range": xaxis.range, "yaxis.range": yaxis.range });
  });
}
for (const count of document.querySelectorAll("a[data-where]")) {
  const where = JSON.parse(count.dataset.where), same = (one) => JSON.stringify(one.where) === JSON.stringify(where);
  count.onclick = () => select(filters.find(same) ?? { name: count.dataset.name, shade: INK, where });
}
byId("selection-clear").onclick = () => select(ALL);
select(ALL);
// The page opens on a sure, linear event if it has one.
const isClear = (row) => cell("conformation", row) === "linear" && !cell("unknown", row) && (EVENTS.probability[HELD.get(row)] ?? 1) > 0.9;
choose(EVENTS.row.find(isClear) ?? EVENTS.row[0], false);
