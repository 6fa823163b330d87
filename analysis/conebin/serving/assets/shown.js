// Asks the kernel to adopt this drawing of the output. `data` holds the parameters of OnShown.
const PATIENCE_MS = 1500

state.check = () => {
  const isLive = data.adopted == state.drawing
  notice.hidden = isLive
  for (const other of view.parent.child_views) other.el.inert = other != view && !isLive
}
if (!state.drawing) {
  state.drawing = 1 + Math.floor(Math.random() * 1e9)
  setTimeout(() => (data.drawing = state.drawing))
  setTimeout(() => state.check(), PATIENCE_MS)
  // JupyterLab keeps Enter from a field, which then reports only when it loses focus.
  view.root.el.addEventListener("keyup", (key) => key.key == "Enter" && key.composedPath()[0].blur())
}
