// The mean trace of some events, with those that entered by the other end turned round.
const MEAN_POINTS = 256, MOST_IN_MEAN = 500, FEWEST_LINEAR = 5, FILL = 0.9;

// Each trace's sign is 1 or -1, and 0 where no design says which end led. Those are turned to match the rest.
function turnAlike(traces, signs) {
  // Only the part of a trace that changes when it is turned can tell. Smoothing allows for uneven speed.
  const lopsided = traces.map((y) => {
    const odd = y.map((value, point) => value - y.at(-1 - point));
    return odd.map((_, point) => odd.slice(Math.max(point - 6, 0), point + 7).reduce((sum, value) => sum + value));
  });
  const dot = (one, other) => one.reduce((sum, value, point) => sum + value * other[point], 0);
  const free = [...signs.keys()].filter((number) => !signs[number]);
  const total = Array.from({ length: MEAN_POINTS }, (_, point) => lopsided.reduce((sum, y, number) => sum + signs[number] * y[point], 0));
  const add = (number, sign) => lopsided[number].forEach((value, point) => (total[point] += sign * value));
  for (let round = 0; round < 4; round++) {
    for (const number of free) {
      add(number, -signs[number]);
      signs[number] = dot(lopsided[number], total) < 0 ? -1 : 1;
      add(number, signs[number]);
    }
  }
  return traces.map((y, number) => (signs[number] < 0 ? y.toReversed() : y));
}

function meanFigure(rows, name, shade) {
  const usable = rows.filter((row) => EVENTS.trace[HELD.get(row)]?.[4]);
  // A fold hides the labels that it covers, and turning cannot move it.
  const linear = usable.filter((row) => cell("conformation", row) === "linear"), onlyLinear = linear.length >= FEWEST_LINEAR;
  const every = Math.ceil((onlyLinear ? linear : usable).length / MOST_IN_MEAN);
  const used = (onlyLinear ? linear : usable).filter((_, number) => number % every === 0);
  if (!used.length) return null;
  const points = [...Array(MEAN_POINTS).keys()];
  const resampled = (y) => points.map((point) => y[Math.floor(((point + 0.5) * y.length) / MEAN_POINTS)]);
  const sign = (row) => (cell("unknown", row) ? 0 : { forward: 1, symmetric: 1, reverse: -1 }[cell("orientation", row)] ?? 0);
  const traces = turnAlike(used.map((row) => resampled(samplesOf(row))), used.map(sign));
  const sorted = points.map((point) => Float64Array.from(traces, (y) => y[point]).sort());
  const along = { x0: (0.5 / MEAN_POINTS - (1 - FILL) / 2) / FILL, dx: 1 / MEAN_POINTS / FILL, mode: "lines", hoverinfo: "skip" };
  const band = (share) => ({ ...along, y: sorted.map((y) => y[Math.round(share * (y.length - 1))]), line: { width: 0 } });
  const mean = sorted.map((y) => y.reduce((sum, value) => sum + value) / y.length);
  const what = `mean of ${counted(used.length, onlyLinear ? "linear event" : "event")}`;
  const data = [
    { ...band(0.1), showlegend: false },
    { ...band(0.9), name: "middle 80%", fill: "tonexty", fillcolor: `${shade}30` },
    { ...along, y: mean, name: what, line: { color: shade, width: 2 } },
  ];
  const layout = { ...structuredClone(BLANK), title: { text: `${plain(name)}: ${what}, turned to face one way` }, meta: { name: `mean ${name}` } };
  Object.assign(layout.xaxis, { title: { text: "Share of the dwell", standoff: 8 }, tickformat: ".0%", range: [-0.05, 1.05] });
  Object.assign(layout.yaxis, { title: { text: "Blockade (levels)", standoff: 8 }, range: [1.1 * Math.max(2, ...data[1].y), -0.2] });
  return { data, layout };
}
