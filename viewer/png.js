// The view as a PNG, with all that lies over it on the screen but for the buttons.
import { saveBlob } from "./save.js";

const DENSITY = 3;
const INK = "#222";

export function savePng(root, stage) {
  const { clientWidth: width, clientHeight: height } = root;
  const sheet = Object.assign(document.createElement("canvas"), { width: DENSITY * width, height: DENSITY * height });
  stage.drawOnto(sheet);
  const context = sheet.getContext("2d");
  context.globalCompositeOperation = "destination-over";
  context.fillStyle = "white";
  context.fillRect(0, 0, sheet.width, sheet.height);
  context.globalCompositeOperation = "source-over";
  context.scale(DENSITY, DENSITY);

  const origin = root.getBoundingClientRect();
  const boxOf = (thing) => {
    const { x, y, width, height } = thing.getBoundingClientRect();
    return [x - origin.x - root.clientLeft, y - origin.y - root.clientTop, width, height];
  };
  const fill = (style, x, y, across, down) => {
    context.fillStyle = style;
    context.fillRect(x, y, across, down);
  };
  for (const part of root.querySelectorAll(".tw-legend, .tw-scale, .tw-colour-bar, .tw-numbers span")) {
    if (part.hidden) continue;
    const [x, y, across, down] = boxOf(part);
    fill("#fffc", x, y, across, down);
    if (part.matches(".tw-scale")) fill(INK, x, y + down - 3, across, 3);
    for (const mark of part.querySelectorAll("img")) {
      const [left, top, wide, high] = boxOf(mark);
      context.drawImage(mark, left, top, wide, high);
    }
    writeTexts(context, part, boxOf);
  }
  sheet.toBlob((blob) => saveBlob(blob, "trap.png"));
}

function writeTexts(context, part, boxOf) {
  const { fontSize, fontFamily } = getComputedStyle(part);
  Object.assign(context, { font: `${fontSize} ${fontFamily}`, fillStyle: INK, textBaseline: "middle" });
  const texts = document.createTreeWalker(part, NodeFilter.SHOW_TEXT);
  const range = document.createRange();
  while (texts.nextNode()) {
    range.selectNode(texts.currentNode);
    const [x, y, , down] = boxOf(range);
    context.fillText(texts.currentNode.textContent, x, y + down / 2);
  }
}
