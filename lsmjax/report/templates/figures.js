// Draws the page's figures, lets each be saved, and lists the page's sections at its top.
const byId = (id) => document.getElementById(id);
const element = (tag, textContent = "", more = {}) => Object.assign(document.createElement(tag), { textContent, ...more });
// Plotly would read tags in a user's name.
const plain = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const fileName = (text) => text.normalize("NFC").replace(/[^\p{L}\p{N}_]+/gu, "-").replace(/^-|-$/g, "").slice(0, 80);
const SUBJECT = document.querySelector("h1").textContent;
const CONFIG = {
  responsive: true, displaylogo: false, showTips: false,
  // Plotly's default would go on to fit each axis to its own data, and part a trace from its ruler.
  doubleClick: "reset",
};

// A saved figure has the title that the page leaves to its headings, and says which data it shows.
function saveButtons(name, figureNow) {
  const buttons = ["svg", "png"].map((format) => element("button", `Save as ${format.toUpperCase()}`, {
    onclick() {
      const { data, layout } = structuredClone(figureNow());
      const lines = [layout.title?.text, `<span style="font-size: 11px">${plain(SUBJECT.slice(0, 100))}</span>`].filter(Boolean).join("<br>");
      const top = 24 + 19 * lines.split("<br>").length + (layout.showlegend && layout.legend.y > 1 ? 50 : 0) + (layout.xaxis.side === "top" ? 45 : 0);
      layout.title = { text: lines, font: { size: 14 }, x: 0.015, xanchor: "left", y: 1, yanchor: "top", pad: { t: 22 } };
      layout.margin.t = top;
      const size = { width: 720, height: layout.height ?? 360 + top, scale: format === "png" ? 3 : 1 };
      Plotly.downloadImage({ data, layout }, { format, filename: fileName(layout.meta?.name ?? name), ...size });
    },
  }));
  const row = element("span", "", { className: "save" });
  row.append(...buttons);
  return row;
}

async function draw(plot) {
  const { data, layout } = FIGURES[plot.id], { title, ...untitled } = structuredClone(layout);
  const tools = [...(layout.dragmode === "lasso" ? ["select2d", "lasso2d"] : []), "zoom2d", "pan2d", "resetScale2d"];
  await Plotly.newPlot(plot, data, untitled, { ...CONFIG, modeBarButtons: [tools] });
  // Plotly cannot draw again while a page is being printed. With a viewBox, the drawing scales to the paper.
  const scalable = () => {
    const { width, height } = plot._fullLayout;
    for (const layer of plot.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${width} ${height}`);
    plot.style.setProperty("--shape", `${width} / ${height}`);
    plot.style.setProperty("--width", `${width}px`);
  };
  plot.on("plotly_afterplot", scalable);
  scalable();
  plot.dispatchEvent(new Event("drawn"));
}

// They are drawn one by one once the page is open, so that it can be read and scrolled meanwhile.
const waiting = [...document.querySelectorAll(".plot")].filter(({ id }) => id in FIGURES);
for (const plot of waiting) {
  const now = () => ({ data: plot.data, layout: { ...plot.layout, title: FIGURES[plot.id].layout.title } });
  plot.after(saveButtons(plot.id, () => (plot.layout ? now() : FIGURES[plot.id])));
}
async function drawNext() {
  if (!waiting.length) return;
  await draw(waiting[0]);
  waiting.shift();
  setTimeout(drawNext, 20);
}
addEventListener("load", () => setTimeout(drawNext, 20));
addEventListener("beforeprint", () => {
  for (const plot of waiting) if (!plot.layout) draw(plot);
  for (const folded of document.querySelectorAll("details")) folded.open = true;
});

// Replaces a figure, whether or not it has been drawn yet. It is drawn anew, so that a reset finds its own axes.
function show(id, figure) {
  FIGURES[id] = figure;
  if (byId(id).layout) draw(byId(id));
}

for (const place of document.querySelectorAll("[data-export]")) place.replaceWith(saveButtons("", () => EXPORTS[place.dataset.export]));
for (const { id, dataset } of document.querySelectorAll("section[data-name]")) {
  document.querySelector("nav").append(element("a", dataset.name, { href: `#${id}` }));
}
