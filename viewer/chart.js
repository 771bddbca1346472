// The chart of a sweep: its figure, the text on hovering, and picking a point.
import { add } from "./dom.js";
import { figureOf } from "./figures.js";
import { drawingOwner } from "./owner.js";
import { saveBlob } from "./save.js";

const NEAR = 30; // pixels
const ON_A_DOT = 6; // on a map, where all else picks a cell
const STEPS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1] };

/** The next finished point from `from` along an axis of the sweep. */
function neighbour(marks, from, axis, sense) {
  const ahead = (mark) => sense * (mark.at[axis] - from.at[axis]);
  const inLine = marks.filter((mark) => mark.at[1 - axis] === from.at[1 - axis] && ahead(mark) > 0);
  return inLine.sort((a, b) => ahead(a) - ahead(b))[0];
}

function render({ model, el }) {
  const root = Object.assign(add(el, "div", "tw-chart"), { tabIndex: 0 });
  root.dataset.lmSuppressShortcuts = "true";
  root.setAttribute("aria-label", "The sweep. The arrow keys pick a point.");
  const sheet = add(root, "div", "");
  const ring = add(root, "div", "tw-picked");
  const tip = Object.assign(add(root, "div", "tw-tip"), { hidden: true });
  const button = Object.assign(add(add(root, "div", "tw-tools"), "button", "", "SVG"), { title: "Download this chart" });
  let drawn;

  const marks = () => model.get("data").marks ?? [];
  const everyMark = () => [...marks(), ...(model.get("data").searched ?? [])];
  const picked = () => everyMark().find((mark) => mark.index === model.get("picked"));
  const moveTo = (element, [x, y]) => Object.assign(element.style, { left: `${x}px`, top: `${y}px` });
  const pick = (mark) => {
    if (!mark) return;
    model.set("picked", mark.index);
    model.save_changes();
  };
  const markNear = (event) => {
    const box = sheet.getBoundingClientRect();
    const isMap = Boolean(drawn?.cellAt);
    let best = { distance: isMap ? ON_A_DOT : NEAR, mark: undefined };
    for (const mark of everyMark()) {
      const [x, y] = drawn?.placeOf(mark) ?? [];
      const distance = Math.hypot(x + box.x - event.clientX, y + box.y - event.clientY);
      if (distance < best.distance) best = { distance, mark };
    }
    if (best.mark || !isMap) return best.mark;
    const [i, j] = drawn.cellAt(event.clientX - box.x, event.clientY - box.y);
    return marks().find(({ at }) => at[0] === i && at[1] === j);
  };
  const tell = (mark) => {
    const place = mark && drawn.placeOf(mark);
    tip.hidden = !place;
    if (!place) return;
    tip.textContent = mark.text;
    const left = place[0] > root.clientWidth / 2 ? place[0] - tip.offsetWidth - 12 : place[0] + 12;
    moveTo(tip, [Math.max(0, left), Math.max(0, place[1] - tip.offsetHeight - 8)]);
  };
  const showPicked = () => {
    const place = picked() && drawn?.placeOf(picked());
    ring.hidden = !place;
    if (place) moveTo(ring, place);
  };
  const draw = () => {
    if (!root.clientWidth || !model.get("data").marks) return;
    drawn = figureOf(model.get("data"), root.clientWidth);
    sheet.replaceChildren(drawn.figure);
    root.dataset.points = marks().length;
    showPicked();
  };

  // Not "click": the chart may be drawn anew between press and release.
  sheet.addEventListener("pointerdown", (event) => pick(markNear(event)));
  sheet.addEventListener("pointermove", (event) => tell(markNear(event)));
  root.addEventListener("pointerleave", () => tell());
  root.addEventListener("blur", () => tell());
  root.addEventListener("keydown", (event) => {
    if (!STEPS[event.key]) return;
    event.preventDefault();
    event.stopPropagation();
    pick(picked()?.at ? neighbour(marks(), picked(), ...STEPS[event.key]) : marks()[0]);
    tell(picked());
  });
  button.addEventListener("click", () => {
    const text = new XMLSerializer().serializeToString(drawn.figure);
    saveBlob(new Blob([text], { type: "image/svg+xml" }), "sweep.svg");
  });
  model.on("change:data", draw);
  model.on("change:picked", showPicked);
  let width;
  const observer = new ResizeObserver(() => {
    if (width === root.clientWidth) return;
    width = root.clientWidth;
    draw();
  });
  observer.observe(root);
  return () => {
    model.off("change:data", draw);
    model.off("change:picked", showPicked);
    observer.disconnect();
  };
}

export default drawingOwner(render);
