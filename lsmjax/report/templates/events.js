// Every event of the analysis, by column, and the groups that they form. A row is a row of events.csv.
const TABLE = Object.fromEntries(await Promise.all(Object.entries(COLUMNS).map(async ([name, { type, bytes }]) => {
  const packed = new Blob([Uint8Array.from(atob(bytes), (letter) => letter.charCodeAt(0))]);
  const buffer = await new Response(packed.stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  return [name, new (type === "float64" ? Float64Array : Float32Array)(buffer)];
})));
const ROWS = [...TABLE.index.keys()];
// Where each event that has its trace in the page lies in EVENTS.
const HELD = new Map(EVENTS.row.map((row, place) => [row, place]));
const cell = (column, row) => COLUMNS[column].words?.[TABLE[column][row]] ?? TABLE[column][row];
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const asGroup = ([name, shade, where]) => ({ name, shade, where });
const [COLOURINGS, CHOICES, MOLECULES] = [GROUPS.colourings.map((way) => way.map(asGroup)), GROUPS.choices.map(asGroup), GROUPS.molecules.map(asGroup)];

// `where` has the value that each of some columns must hold, or a list of them.
function testOf(where) {
  const wanted = Object.entries(where).map(([column, value]) => {
    const codes = [value].flat().map((one) => COLUMNS[column].words?.indexOf(one) ?? one);
    return [TABLE[column], codes];
  });
  return (row) => wanted.every(([values, codes]) => codes.includes(values[row]));
}

// The groups that hold any of these rows, each with those that no earlier one holds.
function parted(rows, groups) {
  const parts = groups.map((group) => ({ ...group, test: testOf(group.where), rows: [] }));
  for (const row of rows) parts.find(({ test }) => test(row))?.rows.push(row);
  return parts.filter(({ rows }) => rows.length);
}

// Text that a spreadsheet would run as a formula gets a leading quote, as in events.csv.
function csvCell(value) {
  const text = `${value}`, isFormula = /^'*(\s*[=+@-]|[\t\r])/.test(text) && !/^[+-]?[\d.]*(\d[eE][+-]?\d+)?$/.test(text);
  const guarded = isFormula ? `'${text}` : text;
  return /[",;\t\r\n]/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

function saveTable(rows, name) {
  const columns = ["source", "channel", "index", "status", "conformation", "design", "word", "unknown", "variant", "cluster"];
  const lines = [columns, ...rows.map((row) => columns.map((column) => csvCell(cell(column, row))))];
  const href = URL.createObjectURL(new Blob(lines.map((line) => `${line.join(",")}\r\n`), { type: "text/csv" }));
  element("a", "", { href, download: name }).click();
}

// In dsDNA levels, or in pA for an event without a level.
function samplesOf(row) {
  const [bytes, low, range] = EVENTS.trace[HELD.get(row)] ?? ["", 0, 0];
  return Array.from(atob(bytes), (letter) => (letter === "\xff" ? null : low + (range * letter.charCodeAt(0)) / 254));
}
