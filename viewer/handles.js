// Buttons over the sites in the top view, by which they are moved, added and removed.
import { add, roundDown } from "./dom.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const RISES = { PageUp: 1, PageDown: -1 };
const KEY_STEP = 12; // pixels, at most; a tenth with Shift
const SLOP = 3; // pixels within which a press is a click

export class Handles {
  constructor(root, stage, model) {
    this.root = root;
    this.stage = stage;
    this.model = model;
    this.buttons = [];
    this.layer = add(root, "div", "tw-handles");
    // The layer takes the pointer, since the buttons change under it as pictures arrive.
    this.layer.addEventListener("pointermove", (event) => this.drag(event));
    for (const name of ["pointerup", "pointercancel"]) this.layer.addEventListener(name, () => this.drop());
  }

  get active() {
    return this.model.get("editable") && this.stage.fromAbove;
  }

  send(action, details = {}) {
    this.model.send({ action, ...details });
  }

  /** The place (x, y) under the pointer, in layout units. */
  placeOf(event) {
    const box = this.root.getBoundingClientRect();
    return this.stage.unproject((2 * (event.clientX - box.x)) / box.width - 1, 1 - (2 * (event.clientY - box.y)) / box.height);
  }

  /** To round numbers a pixel or less apart, which read well in the code. */
  tidy(place) {
    const step = roundDown(1 / this.stage.pixels);
    return place.map((value) => Number((Math.round(value / step) * step).toPrecision(10)));
  }

  addAt(event) {
    if (this.active) this.send("add", { to: this.tidy(this.placeOf(event)) });
  }

  /** Each site's main copy comes first, so that it keeps its button and the focus. */
  show() {
    const handles = this.active ? (this.model.get("picture").handles ?? []) : [];
    const sorted = [...handles.filter(({ main }) => main), ...handles.filter(({ main }) => !main)];
    const focused = this.layer.contains(document.activeElement);
    while (this.buttons.length > sorted.length) this.buttons.pop().remove();
    while (this.buttons.length < sorted.length) this.buttons.push(this.button());
    const chosen = this.held?.site ?? this.model.get("chosen");
    sorted.forEach((handle, index) => {
      const button = Object.assign(this.buttons[index], { handle, tabIndex: handle.main ? 0 : -1 });
      // A dragged site follows the pointer at once, and the electrode follows it.
      const ahead = this.held?.site === handle.site && this.held.to;
      const at = handle.at.map((value, axis) => (ahead && axis < 2 ? value + ahead[axis] - handle.home[axis] : value));
      const seen = this.stage.project(at);
      button.style.left = `${50 * (1 + seen.x)}%`;
      button.style.top = `${50 * (1 - seen.y)}%`;
      button.dataset.site = handle.site;
      button.classList.toggle("tw-main-copy", handle.main);
      button.setAttribute("aria-pressed", handle.site === chosen);
      button.setAttribute("aria-label", `Site ${handle.site}. Arrows move it, Insert adds one, Delete removes it.`);
    });
    const active = this.buttons.find((button) => button === document.activeElement)?.handle;
    if (focused && !(active?.main && active.site === chosen)) this.focus(chosen);
  }

  focus(site) {
    this.placing = true;
    this.buttons.find(({ handle }) => handle.main && handle.site === site)?.focus({ preventScroll: true });
    this.placing = false;
  }

  choose(site) {
    this.model.set("chosen", site);
    this.send("choose", { site });
  }

  button() {
    const button = add(this.layer, "button", "tw-handle");
    button.onpointerdown = (event) => this.grab(event, button.handle);
    button.onfocus = () => this.placing || this.choose(button.handle.site);
    button.onkeydown = (event) => this.key(event, button.handle);
    button.oncontextmenu = (event) => {
      event.preventDefault();
      event.stopPropagation();
      this.send("remove", { site: button.handle.site });
    };
    return button;
  }

  grab(event, { site, home }) {
    if (event.button) return;
    event.preventDefault();
    this.held = { site, home, from: this.placeOf(event), pixel: [event.clientX, event.clientY] };
    this.layer.setPointerCapture(event.pointerId);
    this.model.set("chosen", site);
    this.focus(site);
    this.send("grab", { site });
  }

  drag(event) {
    const { held } = this;
    if (!held || (!held.to && Math.hypot(event.clientX - held.pixel[0], event.clientY - held.pixel[1]) < SLOP)) return;
    held.to = this.tidy(this.placeOf(event).map((value, axis) => held.home[axis] + value - held.from[axis]));
    this.send("move", { site: held.site, to: held.to });
    this.show();
  }

  drop() {
    if (this.held) this.send("drop");
    this.held = undefined;
  }

  key(event, { site, at }) {
    const { key } = event;
    const fine = event.shiftKey ? 0.1 : 1;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (ARROWS[key]) {
      const step = fine * roundDown(KEY_STEP / this.stage.pixels);
      this.send("move", { site, by: [...ARROWS[key].map((sign) => sign * step), 0] });
    } else if (RISES[key]) {
      this.send("move", { site, by: [0, 0, RISES[key] * fine * roundDown(Math.abs(at[2]) / 10 || 0.1)] });
    } else if (key === "Insert" || key === "a") this.send("add", { site });
    else if (key === "Delete" || key === "Backspace") this.send("remove", { site });
    else return;
    event.preventDefault();
    event.stopPropagation();
  }
}
