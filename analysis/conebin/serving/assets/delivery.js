// Gathers the pieces of a file, and saves it. `data` holds the parameters of delivery.py.
const {name, content, last, serial} = data.piece
state.pieces ??= []
state.pieces.push(Uint8Array.from(atob(content), (char) => char.charCodeAt(0)))
if (last) {
  const address = URL.createObjectURL(new Blob(state.pieces, {type: "application/octet-stream"}))
  state.pieces = []
  Object.assign(link, {href: address, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(address), 60_000)
}
setTimeout(() => (data.received = serial))
