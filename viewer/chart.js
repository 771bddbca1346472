// κ and η against a parameter, as two SVG panels with logarithmic y axes.
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [450, 210, 58, 14, 10, 38];
const DASHES = ["", "6 3", "2 3", "8 3 2 3", "12 4"];

function svg(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  parent.append(element);
  return element;
}

/** About five round numbers from low to high. */
function ticks(low, high, least = 0) {
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const values = [];
  for (let i = Math.ceil(low / step - 1e-9); i * step <= high + 1e-9 * step; i++) values.push(i * step);
  return values;
}

const short = (value) => (value && Math.abs(value) < 1e-3 ? (+value.toPrecision(3)).toExponential() : `${+value.toPrecision(3)}`);

function panel(parent, data, key, name, colour, picked, pick) {
  const root = svg(parent, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${name} against ${data.label}` });
  const rows = data.rows.filter((row) => row[key]);
  if (!rows.length) return;
  const logs = rows.map((row) => Math.log10(row[key]));
  const pad = Math.max(0.05 * (Math.max(...logs) - Math.min(...logs)), 0.01);
  const [low, high] = [Math.min(...logs) - pad, Math.max(...logs) + pad];
  const [first, last] = data.span[0] < data.span[1] ? data.span : [data.span[0] - 1, data.span[0] + 1];
  const x = (value) => LEFT + 8 + ((value - first) / (last - first)) * (WIDTH - LEFT - RIGHT - 16);
  const y = (value) => TOP + ((high - Math.log10(value)) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const levels = high - low > 2 ? ticks(low, high, 1).map((power) => 10 ** power) : ticks(10 ** low, 10 ** high);
  for (const level of levels) {
    svg(root, "line", { class: "tw-grid", x1: LEFT, x2: WIDTH - RIGHT, y1: y(level), y2: y(level) });
    svg(root, "text", { x: LEFT - 5, y: y(level) + 4, "text-anchor": "end" }, short(level));
  }
  for (const value of ticks(first, last)) {
    svg(root, "line", { class: "tw-grid", x1: x(value), x2: x(value), y1: TOP, y2: HEIGHT - BOTTOM });
    svg(root, "text", { x: x(value), y: HEIGHT - BOTTOM + 15, "text-anchor": "middle" }, short(value));
  }
  svg(root, "text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 5, "text-anchor": "middle" }, data.label);
  svg(root, "text", { class: "tw-axis", x: 2, y: (HEIGHT - BOTTOM + TOP) / 2 }, name);

  const series = [...new Set(data.rows.map((row) => row.series))];
  const curves = new Map();
  for (const row of rows.sort((a, b) => a.x - b.x)) {
    const id = `${row.site} ${row.series}`;
    if (!curves.has(id)) curves.set(id, []);
    curves.get(id).push(row);
  }
  const dash = (label) => DASHES[series.indexOf(label) % DASHES.length];
  for (const curve of curves.values()) {
    const points = curve.map((row) => `${x(row.x)},${y(row[key])}`).join(" ");
    svg(root, "polyline", { points, fill: "none", stroke: colour, "stroke-dasharray": dash(curve[0].series) });
  }
  series.filter(Boolean).slice(0, DASHES.length).forEach((label, i) => {
    const height = HEIGHT - BOTTOM - 10 - 14 * i;
    svg(root, "line", { x1: LEFT + 6, x2: LEFT + 32, y1: height, y2: height, stroke: colour, "stroke-dasharray": dash(label) });
    svg(root, "text", { x: LEFT + 37, y: height + 4 }, label);
  });
  for (const row of rows) {
    const dot = svg(root, "circle", { cx: x(row.x), cy: y(row[key]), r: 3, fill: colour, class: row.index === picked ? "tw-picked" : "" });
    svg(dot, "title", {}, `${data.label} = ${short(row.x)}, ${name} = ${short(row[key])} ${row.series}`);
    // Not "click": the chart may be drawn anew between press and release.
    dot.addEventListener("pointerdown", () => pick(row.index));
  }
}

function render({ model, el }) {
  const root = Object.assign(document.createElement("div"), { className: "tw-chart", tabIndex: 0 });
  root.dataset.lmSuppressShortcuts = "true";
  root.setAttribute("aria-label", "The sweep. The left and right arrow keys pick a point.");
  el.append(root);
  const pick = (index) => {
    model.set("picked", index);
    model.save_changes();
  };
  root.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const indices = [...new Set(model.get("data").rows.map((row) => row.index))];
    const next = indices[indices.indexOf(model.get("picked")) + step];
    if (next !== undefined) pick(next);
  });
  const draw = () => {
    const [data, picked] = [model.get("data"), model.get("picked")];
    root.replaceChildren();
    if (!data.rows) return;
    panel(root, data, "kappa", "κ", "currentColor", picked, pick);
    panel(root, data, "depth", "η", data.depthColour, picked, pick);
  };
  model.on("change:data", draw);
  model.on("change:picked", draw);
  draw();
  return () => {
    model.off("change:data", draw);
    model.off("change:picked", draw);
  };
}

export default { render };
