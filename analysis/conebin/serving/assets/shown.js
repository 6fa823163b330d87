// Asks the kernel to adopt this drawing of the output. `data` holds the parameters of OnShown.
const PATIENCE_MS = 1500, MOST_ASKS = 40

state.check = () => {
  const isLive = data.adopted >= state.drawing && data.adopted < state.drawing + MOST_ASKS
  notice.hidden = isLive
  for (const other of view.parent.child_views) other.el.inert = other != view && !isLive
}
if (!state.drawing) {
  state.drawing = 1 + Math.floor(Math.random() * 1e9)
  // What is sent before the output's channel to the kernel has opened is lost.
  const ask = (count) => {
    if (data.adopted || count == MOST_ASKS) return
    data.drawing = state.drawing + count
    setTimeout(ask, PATIENCE_MS, count + 1)
  }
  setTimeout(ask, 0, 0)
  setTimeout(() => state.check(), PATIENCE_MS)
  // JupyterLab keeps Enter from a field, which then reports only when it loses focus.
  view.root.el.addEventListener("keyup", (key) => key.key == "Enter" && key.composedPath()[0].blur())
}
