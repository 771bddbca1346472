// A sweep's curves or map as one SVG, by Observable Plot.
import * as Plot from "@observablehq/plot";

const SVG = "http://www.w3.org/2000/svg";
const HEIGHT = 300;
const LINE = 17; // pixels for each row of the legend
const FAILING = "#e8250c";
const PAPER = "var(--jp-layout-color1, white)";
const VEIL = "#9998";
const COLOURS = ["#3b7ad1", "#e07b00", "#00997a", "#a8225f", "#7b5fd0", "#8a6d3b", "#e377c2", "#17a9c4", "#8c9400", "#777"];
const SYMBOLS = ["circle", "square", "triangle", "diamond", "star", "wye", "hexagon"];
const DASHES = [null, "6 3", "2 3"];
const STYLE = { fontSize: "11px", background: "none", overflow: "visible" };

const short = (value) => {
  const rounded = Number(value.toPrecision(3));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : `${rounded}`;
};
/** About six round whole numbers within a domain, for an axis that counts. */
function wholeTicks(domain) {
  const [low, high] = domain;
  const least = Math.max(1, (high - low) / 7);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= least) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** @returns {Plot.ScaleOptions} */
function axis({ label, type, domain, whole }, more = {}) {
  /** @type {Plot.ScaleOptions} */
  const look = { label, type, domain, labelAnchor: "center", labelArrow: false, grid: true, ...more };
  if (type === "point") return look;
  if (type === "log") return { ...look, ticks: 6, tickFormat: "~g" };
  return { ...look, ticks: whole ? wholeTicks([...look.domain]) : 6, tickFormat: short };
}

const misses = (mark) => mark.state === "misses";
const fails = (mark) => mark.state !== "good" && !misses(mark);
const isShown = (value, { type }) => value !== null && (type !== "log" || value > 0);

/** No two of the first thirty curves look alike. */
const lookOf = (index) => ({
  colour: COLOURS[index % COLOURS.length],
  symbol: SYMBOLS[index % SYMBOLS.length],
  dash: DASHES[Math.floor(index / COLOURS.length) % DASHES.length],
});

function curves(data, width) {
  const placed = data.marks.filter((mark) => isShown(mark.x, data.x));
  const drawn = placed.filter((mark) => isShown(mark.y, data.y));
  const lost = placed.filter((mark) => !isShown(mark.y, data.y));
  const series = new Map();
  for (const mark of [...drawn].sort((a, b) => a.at[1] - b.at[1] || a.at[0] - b.at[0])) {
    series.set(mark.at[1], [...(series.get(mark.at[1]) ?? []), mark]);
  }
  const marks = [Plot.frame({ strokeOpacity: 0.3 })];
  const legend = [];
  const xy = { x: "x", y: "y" };
  for (const [index, members] of series) {
    const { colour, symbol, dash } = lookOf(index);
    const good = members.filter((mark) => mark.state === "good");
    marks.push(
      Plot.line(members, { ...xy, stroke: colour, strokeDasharray: dash, strokeWidth: 1.2 }),
      Plot.dot(good, { ...xy, fill: colour, symbol, r: 3 }),
      Plot.dot(members.filter(misses), { ...xy, stroke: colour, fill: PAPER, strokeOpacity: 0.6, symbol, r: 3, ariaDescription: "misses" }),
      Plot.dot(members.filter(fails), { ...xy, stroke: FAILING, symbol: "times", r: 3 }),
    );
    if (members[0].series) legend.push({ text: members[0].series, fill: colour, symbol, dash, line: true });
  }
  const colours = new Map([...series].map(([index, members]) => [members[0].series, lookOf(index).colour]));
  const searched = data.searched.filter((mark) => !fails(mark) && isShown(mark.x, data.x) && isShown(mark.y, data.y));
  marks.push(Plot.dot(searched, { ...xy, r: 1.8, fillOpacity: (mark) => (misses(mark) ? 0.2 : 0.8), fill: (mark) => colours.get(mark.series) ?? "#777", clip: true }));
  if (searched.length) legend.push({ text: "tried by the search", fill: "#777", symbol: "circle", r: 1.8 });
  const best = drawn.filter((mark) => mark.best);
  marks.push(
    Plot.dot(best, { ...xy, stroke: "currentColor", r: 6, strokeWidth: 1 }),
    Plot.dot(lost, { x: "x", frameAnchor: "bottom", dy: -6, stroke: FAILING, symbol: "times", r: 3 }),
  );
  if (isShown(data.bound, data.x)) marks.push(Plot.ruleX([data.bound], { strokeDasharray: "4 3" }));
  if (drawn.some(misses)) legend.push({ text: "hollow: misses a limit", stroke: "#777", symbol: "circle" });
  if (best.length) legend.push({ text: "best trade-off", stroke: "currentColor", symbol: "circle" });
  const plot = Plot.plot({
    width, height: HEIGHT, marginLeft: 62, marginTop: 8, marginBottom: 36, style: STYLE,
    color: { type: "identity" }, opacity: { type: "identity" },
    x: axis(data.x, { inset: 10 }), y: axis(data.y, { inset: 14, labelOffset: 58 }), marks,
  });
  return { plot, legend };
}

/** The borders of the cells around some values, halfway between them. */
function borders({ values, type }) {
  const [there, back] = type === "log" ? [Math.log, Math.exp] : [Number, Number];
  const middles = values.map(there);
  const last = middles.length - 1;
  const before = last ? 2 * middles[0] - middles[1] : middles[0] - 1;
  const after = last ? 2 * middles[last] - middles[last - 1] : middles[0] + 1;
  return [...middles, after].map((middle, index) => back((middle + (middles[index - 1] ?? before)) / 2));
}

const indexAmong = (edges, value) => edges.findIndex((edge, index) => (value - edge) * (value - edges[index + 1]) <= 0);

function map(data, width) {
  const [xs, ys] = [borders(data.x), borders(data.y)];
  const cellsOf = (rows) =>
    rows
      .flatMap((row, i) => row.map((value, j) => ({ value, x1: xs[i], x2: xs[i + 1], y1: ys[j], y2: ys[j + 1] })))
      .filter((cell) => cell.value !== null);
  const ends = (edges) => [Math.min(...edges), Math.max(...edges)];
  const filled = cellsOf(data.cells);
  const guessed = cellsOf(data.guesses);
  const missing = data.marks.filter(misses).map(({ at: [i, j] }) => ({ x1: xs[i], x2: xs[i + 1], y1: ys[j], y2: ys[j + 1] }));
  const corners = { x1: "x1", x2: "x2", y1: "y1", y2: "y2" };
  const labels = data.contours.filter(({ points }) => points.length > 3);
  const middle = ({ points }) => points[points.length >> 1];
  const plot = Plot.plot({
    width, height: HEIGHT, marginLeft: 54, marginTop: 8, marginBottom: 36, style: STYLE,
    x: axis(data.x, { domain: ends(xs), grid: false }),
    y: axis(data.y, { domain: ends(ys), grid: false, labelOffset: 50 }),
    color: { type: data.colour.type, scheme: "viridis" },
    marks: [
      Plot.frame({ fill: "#8884" }),
      Plot.rect(guessed, { ...corners, fill: "value", fillOpacity: 0.25, inset: 1, ariaDescription: "guessed" }),
      Plot.rect(filled, { ...corners, fill: "value", shapeRendering: "crispEdges" }),
      Plot.rect(missing, { ...corners, fill: VEIL, shapeRendering: "crispEdges", ariaDescription: "misses" }),
      Plot.link(missing, { ...corners, stroke: "#222", strokeWidth: 0.7 }),
      data.contours.map(({ points }) => Plot.line(points, { stroke: "white", strokeWidth: 1 })),
      Plot.dot(data.marks.filter(fails), { x: "x", y: "y", stroke: FAILING, symbol: "times", r: 2.5 }),
      Plot.dot(data.searched.filter((mark) => mark.state !== "good"), { x: "x", y: "y", r: 1.5, fill: "#555" }),
      Plot.dot(data.searched.filter((mark) => mark.state === "good"), { x: "x", y: "y", r: 2, fill: "white", stroke: "#222", strokeWidth: 0.5, ariaDescription: "searched" }),
      Plot.text(labels, {
        x: (line) => middle(line)[0], y: (line) => middle(line)[1], text: "label",
        fill: "#222", stroke: "white", strokeWidth: 3,
      }),
    ],
  });
  const label = [data.colour.label, data.caption].filter(Boolean).join(", at ");
  const ramp = { label, width: Math.min(300, width), ticks: 5, tickFormat: data.colour.type === "log" ? "~g" : short };
  const legend = [];
  if (guessed.length) legend.push({ text: "pale: a guess, not computed", fill: "#21918c55", symbol: "square" });
  if (missing.length) legend.push({ text: "struck out: misses a limit", fill: VEIL, symbol: "square" });
  if (data.searched.length) legend.push({ text: "the search's, within the limits", fill: "white", stroke: "#222", symbol: "circle", r: 2 });
  const cellAt = (x, y) => [indexAmong(xs, plot.scale("x").invert(x)), indexAmong(ys, plot.scale("y").invert(y))];
  return { plot, legend, cellAt, bar: filled.length ? plot.legend("color", ramp) : undefined };
}

/** The entries in rows, as many to a row as fit. */
function legendOf(entries, width) {
  let [x, y] = [0, 0];
  const marks = entries.flatMap(({ text, line, dash, ...look }) => {
    const length = 44 + 6.2 * text.length;
    if (x && x + length > width) [x, y] = [0, y + LINE];
    const at = [[x + 12, y]];
    const parts = [
      line ? Plot.line([[x, y], [x + 24, y]], { stroke: look.fill, strokeDasharray: dash, strokeWidth: 1.2 }) : null,
      Plot.dot(at, { r: 3.5, ...look }),
      Plot.text(at, { text: [text], textAnchor: "start", dx: 17 }),
    ];
    x += length;
    return parts;
  });
  /** @type {Plot.ScaleOptions} */
  const down = { type: "linear", domain: [-LINE / 2, y + LINE / 2], range: [0, y + LINE], axis: null };
  return Plot.plot({ width, height: y + LINE, margin: 0, style: STYLE, x: { type: "identity", axis: null }, y: down, marks });
}

/** The values that are the same at all points, so that a saved chart says what it shows. */
function heldOf(texts, width) {
  const lines = ["Held:"];
  for (const [index, text] of texts.entries()) {
    const entry = index < texts.length - 1 ? `${text},` : text;
    if (5.6 * (lines.at(-1).length + entry.length) > width) lines.push(entry);
    else lines.push(`${lines.pop()} ${entry}`);
  }
  /** @type {Plot.TextOptions} */
  const look = { frameAnchor: "top-left", dy: 2, fontSize: 10, lineHeight: 1.25, fillOpacity: 0.75 };
  const marks = [Plot.text([lines.join("\n")], look)];
  return Plot.plot({ width, height: 13 * lines.length + 3, margin: 0, style: STYLE, marks });
}

/** The whole figure; a mark's place in it in pixels, if it has one; and for a map, the cell at a place. */
export function figureOf(data, width) {
  const { plot, legend, bar, cellAt } = (data.kind === "map" ? map : curves)(data, width);
  if (data.marks.some(fails)) {
    legend.push({ text: "fails, or does not hold its ions", stroke: FAILING, symbol: "times" });
  }
  const figure = document.createElementNS(SVG, "svg");
  const parts = [plot, bar, legend.length && legendOf(legend, width - 54), data.held.length && heldOf(data.held, width - 54)];
  let height = 0;
  for (const part of parts.filter(Boolean)) {
    part.setAttribute("x", part === plot ? 0 : 54);
    part.setAttribute("y", height);
    height += Number(part.getAttribute("height"));
    figure.append(part);
  }
  for (const [name, value] of Object.entries({ width, height, viewBox: `0 0 ${width} ${height}` })) {
    figure.setAttribute(name, value);
  }
  const [x, y] = [plot.scale("x"), plot.scale("y")];
  const placeOf = (mark) => {
    if (!x || !isShown(mark.x, data.x)) return undefined;
    return [x.apply(mark.x), y && isShown(mark.y, data.y) ? y.apply(mark.y) : HEIGHT - 42];
  };
  return { figure, placeOf, cellAt };
}
