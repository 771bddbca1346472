/** An anywidget module in which `render` gets the model of the box around it: see `Scripted`. */
export function drawingOwner(render) {
  return {
    async render({ model, el }) {
      const owner = await model.widget_manager.get_model(model.get("owner"));
      const remove = render({ model: owner, el });
      model.send("drawn");
      return remove;
    },
  };
}
