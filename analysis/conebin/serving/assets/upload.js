// Sends the picked files a piece at a time. `data` holds the parameters of upload.py.
const PIECE_BYTES = 2 ** 21
const files = [...picker.files]
const total = files.reduce((sum, file) => sum + file.size, 0)

function base64(blob) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(reader.result.split(",")[1] ?? "")
    reader.onerror = () => reject(reader.error)
    reader.readAsDataURL(blob)
  })
}

async function* pieces() {
  yield {sizes: files.map((file) => file.size)}
  let sent = 0
  for (const [index, file] of files.entries()) {
    for (let start = 0; start == 0 || start < file.size; start += PIECE_BYTES) {
      const blob = file.slice(start, start + PIECE_BYTES)
      sent += blob.size
      yield {index, name: file.name, content: await base64(blob), share: sent / (total || 1)}
    }
  }
  yield {}
}

if (files.length) {
  const queue = pieces()
  state.sendNext = () => queue.next().then(
    // The serial number makes a repeated piece count as a change.
    ({value, done}) => done || (data.piece = {...value, serial: (state.serial = (state.serial ?? 0) + 1)}),
    (error) => (line.textContent = `The browser could not read the file: ${error.message}`),
  )
  state.sendNext()
  // So that picking the same file again, after mending it, is noticed.
  picker.value = ""
}
