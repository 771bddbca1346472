// The 3D view's page: the canvas, and the legend, buttons and hover text that lie over it.
import { add } from "./dom.js";
import { Handles } from "./handles.js";
import { showLegend, showNumbers } from "./legend.js";
import { drawingOwner } from "./owner.js";
import { savePng } from "./png.js";
import { showColourBar, showScale } from "./scales.js";
import { Stage } from "./stage.js";

const BRIEF = 200; // ms: to announce a shorter solve would only flicker during a drag
const PRESSES = ["pointerdown", "keydown"];
const STEP = 0.12;
const KEYS = {
  ArrowLeft: [STEP, 0, 1], ArrowRight: [-STEP, 0, 1], ArrowUp: [0, STEP, 1], ArrowDown: [0, -STEP, 1],
  "+": [0, 0, 0.9], "=": [0, 0, 0.9], "-": [0, 0, 1 / 0.9],
};

function hover(stage, canvas, tip, labels, event) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const box = canvas.getBoundingClientRect();
  let best = { distance: 16 };
  for (const { at, text } of labels) {
    const seen = stage.project(at);
    const [x, y] = [((1 + seen.x) * width) / 2, ((1 - seen.y) * height) / 2];
    const distance = Math.hypot(x + box.x - event.clientX, y + box.y - event.clientY);
    if (distance < best.distance && Math.abs(seen.z) < 1) best = { distance, text, x, y };
  }
  tip.hidden = !best.text || event.buttons > 0;
  if (tip.hidden) return;
  tip.textContent = best.text;
  tip.style.left = `${Math.max(0, Math.min(best.x + 12, width - tip.offsetWidth))}px`;
  tip.style.top = `${Math.max(0, best.y - 34)}px`;
}

export function draw({ model, el }) {
  const root = add(el, "div", "tw-viewer");
  const canvas = add(root, "canvas", "tw-scene");
  let stage;
  try {
    stage = new Stage(canvas);
  } catch {
    root.replaceChildren();
    add(root, "p", "tw-error", "The 3D view needs WebGL, which this browser does not offer. tw.plot(design) works without.");
    return;
  }
  canvas.tabIndex = 0;
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "The electrodes and traps in 3D. Arrow keys turn them; plus and minus zoom.");
  root.dataset.lmSuppressShortcuts = "true"; // or JupyterLab takes the arrow keys
  const numbers = add(root, "div", "tw-numbers");
  const handles = new Handles(root, stage, model);
  const [legend, scale, colourBar, tools, busy, tip] = ["legend", "scale", "colour-bar", "tools", "busy", "tip"].map(
    (name) => add(root, "div", `tw-${name}`),
  );
  busy.setAttribute("role", "status");
  tip.hidden = true;

  /** @type {[string, string, () => void][]} */
  const buttons = [
    ["3D", "Look from an angle", () => stage.look("oblique")],
    ["Top", model.get("editable") ? "Look from above, and move the sites" : "Look from above", () => stage.look("top")],
    ["Side", "Look along y", () => stage.look("side")],
    ["PNG", "Download this picture", () => savePng(root, stage)],
  ];
  for (const [text, title, action] of buttons) {
    Object.assign(add(tools, "button", "", text), { title, onclick: action });
  }
  canvas.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    event.stopPropagation();
    stage.nudge(...KEYS[event.key]);
  });
  canvas.addEventListener("dblclick", (event) => handles.addAt(event));
  root.addEventListener("pointermove", (event) => hover(stage, canvas, tip, model.get("picture").labels ?? [], event));
  root.addEventListener("pointerleave", () => (tip.hidden = true));
  canvas.addEventListener("contextmenu", (event) => event.stopPropagation());

  // A slider's moves are one step of Undo for as long as nothing is pressed anew.
  const pressed = (event) => {
    if (!event.repeat && !root.closest(".tw-pin") && root.closest(".tw-bench")?.contains(event.target)) model.send({ action: "press" });
  };
  for (const type of PRESSES) document.addEventListener(type, pressed, true);

  const showPicture = () => {
    const picture = model.get("picture");
    if (!picture.blocks) return;
    stage.show(picture, root.contains(document.activeElement));
    showLegend(legend, picture);
    showColourBar(colourBar, picture.colourBar);
    tip.hidden = true;
  };
  let waiting;
  const sayBusy = () => {
    const words = [model.get("old") && "old picture", model.get("busy"), model.get("title")];
    busy.textContent = words.filter(Boolean).join(", ");
    busy.classList.toggle("tw-working", !["", "stopped"].includes(model.get("busy")));
  };
  const showBusy = () => {
    root.dataset.busy = model.get("busy");
    root.toggleAttribute("data-old", model.get("old"));
    clearTimeout(waiting);
    if (root.dataset.busy === "solving") waiting = setTimeout(sayBusy, BRIEF);
    else sayBusy();
  };
  const showMarks = () => {
    handles.show();
    showNumbers(numbers, stage, model.get("picture"));
    showScale(scale, stage.pixels, model.get("unit"));
  };
  // What was last drawn, and from where, for those who drive the page.
  stage.onDraw = () => {
    showMarks();
    root.dataset.projection = stage.fromAbove ? "parallel" : "perspective";
    root.dataset.drawn = model.get("picture").count;
    root.dataset.camera = stage.camera.position.toArray().map((x) => x.toFixed(4));
  };
  model.on("change:picture", showPicture);
  model.on("change:busy change:old", showBusy);
  model.on("change:chosen change:unit change:editable", showMarks);
  const observer = new ResizeObserver(() => stage.resize(root.clientWidth, root.clientHeight));
  observer.observe(root);
  showPicture();
  showBusy();
  return () => {
    model.off("change:picture", showPicture);
    model.off("change:busy change:old", showBusy);
    model.off("change:chosen change:unit change:editable", showMarks);
    for (const type of PRESSES) document.removeEventListener(type, pressed, true);
    clearTimeout(waiting);
    observer.disconnect();
    stage.dispose();
  };
}

export default drawingOwner(draw);
