import { saveBlob } from "./save.js";

function render({ model, el }) {
  const button = document.createElement("button");
  button.className = "jupyter-widgets jupyter-button widget-button tw-download";
  button.textContent = model.get("label");
  // The same widget can be on screen twice; only the view that asked saves the answer.
  const ticket = Math.random().toString(36);
  button.addEventListener("click", () => {
    button.textContent = "Preparing…";
    model.send({ ticket });
  });
  const receive = (answer, buffers) => {
    if (answer.ticket !== ticket) return;
    button.textContent = model.get("label");
    if (answer.name) saveBlob(new Blob(buffers), answer.name);
  };
  model.on("msg:custom", receive);
  el.append(button);
  return () => model.off("msg:custom", receive);
}

export default { render };
