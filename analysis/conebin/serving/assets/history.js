// Makes one entry in the history for each thing that the visitor does, however many changes of the
// address follow from it. `data` holds the parameters of history.py.
const SETTLING_MS = 100

function write() {
  const {query, after} = data.shown
  // What the server wrote before it heard of Back would undo that.
  if (query == location.search || after != data.visited?.serial) return
  history[state.hasActed ? "pushState" : "replaceState"](null, "", location.pathname + query)
  state.hasActed = false
}

if (!state.write) {
  state.write = () => {
    clearTimeout(state.timer)
    state.timer = setTimeout(write, SETTLING_MS)
  }
  for (const action of ["pointerdown", "keydown", "input"]) {
    addEventListener(action, ({repeat}) => (state.hasActed ||= !repeat), {capture: true})
  }
  addEventListener("popstate", () => {
    state.hasActed = false
    data.visited = {query: location.search, serial: (data.visited?.serial ?? 0) + 1}
  })
}
