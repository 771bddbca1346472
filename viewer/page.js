// The 3D view in a page of its own, with the state that the kernel left in it.
import { draw } from "./viewer.js";

const state = { busy: "", old: false, title: "", editable: false, chosen: 0 };
Object.assign(state, JSON.parse(document.getElementById("state").textContent));
for (const block of state.picture.blocks) {
  for (const key of ["points", "indices", "colours"]) {
    block[key] &&= Uint8Array.from(atob(block[key]), (letter) => letter.charCodeAt(0));
  }
}
const ignore = () => {};
const model = { get: (name) => state[name], on: ignore, off: ignore, send: ignore };
draw({ model, el: document.getElementById("scene") });

// Within another page, the wheel scrolls that page until the scene has been clicked.
if (parent !== window) {
  const keepFromScene = (event) => {
    if (!document.hasFocus()) event.stopPropagation();
  };
  addEventListener("wheel", keepFromScene, { capture: true });
}
