// An event's trace with a design aligned to it, as a Plotly figure. pictures.py draws the same.
const INK = "#1a2230", [, FOLD_SHADE] = EVENTS.marks.s, [, GREY] = EVENTS.marks.e, [, ALERT] = EVENTS.marks.m;
const DESIGNS = new Map(EVENTS.designs);

function eventFigure(row, name, scene) {
  const [, low, range, stepMs, levelPa] = EVENTS.trace[HELD.get(row)] ?? ["", 0, 0, 1, 0], y = samplesOf(row);
  const figure = {
    data: [{ y, x0: stepMs / 2, dx: stepMs, mode: "lines", line: { color: INK, width: 1.2 }, hoverinfo: "skip", showlegend: false }],
    layout: structuredClone(BLANK),
  };
  Object.assign(figure.layout.legend, { y: 0, yref: "container", font: { size: 11 }, itemclick: false, itemdoubleclick: false });
  figure.layout.xaxis.range = [0, stepMs * y.length];
  if (!levelPa) return figure;
  // Blockade points down, as it does in a recording.
  const deepest = Math.max(low + range, 2), every = Math.ceil(deepest / 6);
  Object.assign(figure.layout.yaxis, {
    range: [(scene ? 1.42 : 1.05) * deepest, Math.min(low, 0) - 0.06 * deepest],
    tickvals: Array.from({ length: 1 + deepest / every }, (_, tick) => tick * every),
  });
  figure.layout.yaxis.title.text = `Blockade (1 = ${levelPa.toLocaleString("en")} pA)`;
  if (scene) addAlignment(figure, deepest, DESIGNS.get(name), scene);
  return figure;
}

// The design lies beneath the event, its leading end on the left, and a line joins each label to its peak.
function addAlignment({ data, layout }, deepest, [lengthBp, labels], scene) {
  const [reverse, start, end, foldEnd, trailingStart, foldBp, spanBp, marks, states, times, strays, knots] = scene;
  const { y } = data[0], windowMs = layout.xaxis.range[1], backbone = 1.2 * deepest, floor = 1.04 * deepest;
  const ms = (ticks) => (ticks * windowMs) / EVENTS.ticks;
  const depth = (ticks) => y[Math.min(Math.floor((ticks * y.length) / EVENTS.ticks), y.length - 1)];
  const zeroMs = ms(reverse ? end : start), bpMs = ((reverse ? -1 : 1) * ms(end - start)) / lengthBp;
  const at = (placeBp) => zeroMs + bpMs * placeBp;
  const add = (name, x, y, style) => data.push({ name, x, y, mode: "lines", hoverinfo: "skip", showlegend: Boolean(name), ...style });
  const outline = (left, right, top, bottom) => [[left, right, right, left, left, null], [top, top, bottom, bottom, top, null]];
  const joined = (parts) => [0, 1].map((axis) => parts.flatMap((part) => part[axis]));

  const folds = [[start, foldEnd], [trailingStart, end]].filter(([first, last]) => last > first);
  const shading = { fill: "toself", fillcolor: `${FOLD_SHADE}22`, line: { width: 0 } };
  if (folds.length) add("folded", ...joined(folds.map(([first, last]) => outline(ms(first), ms(last), 0, floor))), shading);
  add("", [0, lengthBp], [backbone, backbone], { xaxis: "x2", line: { color: GREY, width: 1, dash: "dot" } });
  add("", spanBp.map(at), [backbone, backbone], { line: { color: GREY, width: 2.5 } });
  if (foldBp !== null) add("", [spanBp[reverse], foldBp].map(at), [backbone, backbone], { line: { color: FOLD_SHADE, width: 2.5 } });

  const each = labels.map(([centreBp, sizeBp, amplitudes, site], number) => {
    const state = Number(states[number] ?? 0), time = times[number];
    const half = deepest * (0.02 + 0.035 * Math.min(amplitudes[state] || Math.max(...amplitudes), 2));
    const box = outline(at(centreBp - sizeBp / 2), at(centreBp + sizeBp / 2), backbone - half, backbone + half);
    const text = `${site === null ? "Label" : `${plain(site)}, state ${state},`} at ${centreBp.toLocaleString("en")} bp`;
    return { mark: marks[number], centreBp, site, state, time, box, text };
  });
  for (const [mark, [name, color, filled]] of Object.entries(EVENTS.marks)) {
    const own = each.filter((label) => label.mark === mark), seen = own.filter(({ time }) => time !== null);
    const lines = seen.map(({ time, centreBp }) => [[ms(time), ms(time), at(centreBp), null], [depth(time), floor, backbone, null]]);
    if (seen.length) {
      add("", ...joined(lines), { line: { color, width: 1 } });
      const dots = { mode: "markers", marker: { color, size: 7 }, hoverinfo: "text", text: seen.map(({ text }) => text) };
      add("", seen.map(({ time }) => ms(time)), seen.map(({ time }) => depth(time)), dots);
    }
    const style = { fill: "toself", fillcolor: filled ? color : "#fff", line: { color, width: 1.2 } };
    if (own.length) add(name, ...joined(own.map(({ box }) => box)), style);
  }
  if (foldBp !== null) add("entered first", [at(foldBp)], [backbone], { mode: "markers", marker: { symbol: "diamond", color: INK, size: 7 } });
  for (const [name, peaks, symbol, color] of [["unexplained", strays, "x", ALERT], ["knot", knots, "square", GROUPS.knotted]]) {
    if (peaks.length) add(name, peaks.map(ms), peaks.map(depth), { mode: "markers", marker: { symbol, color, size: 9 } });
  }
  const sites = each.filter(({ site }) => site !== null);
  const text = sites.map(({ site, state }) => (sites.length > 10 ? `${state}` : plain(site.slice(0, 14))));
  add("", sites.map(({ centreBp }) => at(centreBp)), sites.map(() => 1.35 * deepest), { mode: "text", text, textfont: { size: 10 } });

  const title = { text: "Place on the design (bp)", standoff: 8 }, range = [0, windowMs].map((time) => (time - zeroMs) / bpMs);
  layout.xaxis2 = { ...layout.xaxis, title, range, overlaying: "x", tickmode: "auto", tickformat: "," };
  layout.xaxis.side = "top";
}
