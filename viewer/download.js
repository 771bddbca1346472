// Buttons that carry a file from the kernel to the browser's downloads, or the other way.
import { add } from "./dom.js";
import { drawingOwner } from "./owner.js";
import { saveBlob } from "./save.js";

const PATIENCE = 10_000; // ms without an answer to a piece, after which the stall is reported
const STALLED =
  "The kernel has not answered for 10 s. If a cell is running, the file opens once that ends. " +
  "Otherwise the connection was lost or refuses the file: reload the page, or use tw.load.";

/** Send a request to the kernel, and wait for its answer and any pieces that precede it. */
function ask(model, request, buffers = []) {
  // The same widget can be on screen twice; only the view that asked takes the answer.
  const ticket = Math.random().toString(36);
  const pieces = [];
  return new Promise((resolve) => {
    const receive = (answer, answerBuffers) => {
      if (answer.ticket !== ticket) return;
      if (answer.piece) return pieces.push(...answerBuffers);
      model.off("msg:custom", receive);
      resolve({ ...answer, pieces });
    };
    model.on("msg:custom", receive);
    model.send({ ...request, ticket }, undefined, buffers);
  });
}

async function download(model, button) {
  button.textContent = "Preparing…";
  const { name, pieces } = await ask(model, {});
  if (name) saveBlob(new Blob(pieces), name);
}

async function upload(model, button, file) {
  const { name, size } = file;
  const step = model.get("piece_bytes");
  for (let offset = 0, more = true; more; offset += step) {
    button.textContent = `Opening… ${Math.round((100 * offset) / (size || 1))} %`;
    const piece = await file.slice(offset, offset + step).arrayBuffer();
    let stall;
    const timer = setTimeout(() => (stall = add(button.parentNode, "p", "tw-error tw-stall", STALLED)), PATIENCE);
    ({ more } = await ask(model, { name, size, offset }, [piece]));
    clearTimeout(timer);
    stall?.remove();
  }
}

function render({ model, el }) {
  const button = add(el, "button", "jupyter-widgets jupyter-button widget-button tw-download");
  const rest = () => (button.textContent = model.get("label"));
  rest();
  if (!model.get("accept")) {
    button.addEventListener("click", () => download(model, button).finally(rest));
    return;
  }
  const chooser = Object.assign(add(el, "input", ""), { type: "file", accept: model.get("accept"), hidden: true });
  chooser.addEventListener("change", () => {
    const [file] = chooser.files;
    chooser.value = ""; // so that the same file can be opened again
    if (file) upload(model, button, file).finally(rest);
  });
  button.addEventListener("click", () => chooser.click());
}

export default drawingOwner(render);
