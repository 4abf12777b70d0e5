// Draws the page's figures, and lets each be saved as SVG.
function saveSvg(figure, filename, width = 640, height = 400) {
  Plotly.downloadImage(figure, { format: "svg", filename, width, height });
}

const waiting = [];
for (const [id, { data, layout }] of Object.entries(FIGURES)) {
  const plot = document.getElementById(id), draw = () => Plotly.newPlot(plot, data, structuredClone(layout), PLOT_CONFIG);
  const onclick = () => saveSvg(plot, plot.dataset.name ?? id, Math.max(plot.clientWidth, 640), plot.clientHeight);
  plot.after(Object.assign(document.createElement("button"), { className: "save", textContent: "Save as SVG", onclick }));
  plot.classList.contains("later") ? waiting.push(draw) : draw();
}
// The others are drawn one by one once the page is open.
const drawNext = () => waiting.length && setTimeout(() => waiting.shift()().then(drawNext), 20);
addEventListener("load", drawNext);
for (const button of document.querySelectorAll("[data-export]")) {
  const name = button.dataset.export;
  button.onclick = () => saveSvg(EXPORTS[name], name, 640, EXPORTS[name].layout.height);
}
