// Draws the page's figures, and lets each be saved as SVG.
function saveSvg(figure, filename, width = 640, height = 400) {
  Plotly.downloadImage(figure, { format: "svg", filename, width, height });
}

// They are drawn one by one once the page is open, so that it can be read and scrolled meanwhile.
const waiting = Object.keys(FIGURES).map((id) => document.getElementById(id));
waiting.sort((one, other) => (one.compareDocumentPosition(other) & Node.DOCUMENT_POSITION_FOLLOWING ? -1 : 1));
async function drawNext() {
  const [plot] = waiting, { data, layout } = FIGURES[plot.id];
  await Plotly.newPlot(plot, data, structuredClone(layout), PLOT_CONFIG);
  const onclick = () => saveSvg(plot, plot.dataset.name ?? plot.id, Math.max(plot.clientWidth, 640), plot.clientHeight);
  plot.after(Object.assign(document.createElement("button"), { className: "save", textContent: "Save as SVG", onclick }));
  plot.dispatchEvent(new Event("drawn"));
  waiting.shift();
  if (waiting.length) setTimeout(drawNext, 20);
}
addEventListener("load", () => setTimeout(drawNext, 20));

// Replaces a figure, whether or not it has been drawn yet.
function show(id, figure) {
  FIGURES[id] = figure;
  if (document.getElementById(id).layout) Plotly.react(id, figure.data, structuredClone(figure.layout), PLOT_CONFIG);
}

for (const button of document.querySelectorAll("[data-export]")) {
  const name = button.dataset.export;
  button.onclick = () => saveSvg(EXPORTS[name], name, 640, EXPORTS[name].layout.height);
}
