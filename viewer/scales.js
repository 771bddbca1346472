// The scale bar, and the colour bar of a layer.
import { add, addImage, roundDown } from "./dom.js";

const LONGEST = 110; // pixels
const STRIP = 256; // pixels along the colour bar
/** @type {[number, string][]} */
const UNITS = [[1, "m"], [1e-3, "mm"], [1e-6, "µm"], [1e-9, "nm"]];

/** `pixels` to a layout unit, which is `unit` metres. In perspective that holds at the centre. */
export function showScale(element, pixels, unit) {
  element.hidden = !(pixels > 0 && unit > 0);
  if (element.hidden) return;
  const metres = roundDown((LONGEST / pixels) * unit);
  const [size, name] = UNITS.find(([size]) => metres >= size * (1 - 1e-9)) ?? UNITS.at(-1);
  element.style.width = `${(metres / unit) * pixels}px`;
  element.textContent = `${Number((metres / size).toPrecision(2))} ${name}`;
}

export function showColourBar(element, bar) {
  element.hidden = !bar;
  element.replaceChildren();
  if (!bar) return;
  add(element, "span", "", bar.title);
  addImage(element, STRIP, 1, (context) => {
    const gradient = context.createLinearGradient(0, 0, STRIP, 0);
    for (const [index, colour] of bar.colours.entries()) gradient.addColorStop(index / (bar.colours.length - 1), colour);
    context.fillStyle = gradient;
    context.fillRect(0, 0, STRIP, 1);
  });
  const labels = add(element, "div", "");
  for (const label of bar.labels) add(labels, "span", "", label);
}
