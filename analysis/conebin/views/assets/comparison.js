// Draws the comparison from its cubes. Every control calls this one script, with `cb_obj` the
// model that changed; its other names are the arguments given in comparison/comparison.py.

const LOG_DECADES = 4
const SCALES = [
  (share) => share,
  Math.sqrt,
  (share) => Math.max(0, 1 + Math.log10(share) / LOG_DECADES),
]

const sizes = axes.map((axis) => axis.edges.length - 1)
const strides = sizes.map((_, axis) => sizes.slice(axis + 1).reduce((a, b) => a * b, 1))
const elements = sizes[0] * strides[0]
const isSliced = axes.length > 2
const through = cut.active
const faceOf = (hidden) => [0, 1, 2].filter((axis) => axis != hidden)
const [across, up] = faceOf(through)
// A map keeps a face of its own, or else follows the buttons.
const hiddenIn = (map) => map.hidden ?? through
const isProjected = (map) => map.hidden == null && depth.active == 1
const [plane, ...cursor] = view.data.cursor
const marks = mark_table.data.json.map((text) => JSON.parse(text))
// Each plane has a scale of its own, which its slices share.
function cubeOf(key, index = plane) {
  const {buffer, byteOffset, length} = cubes.data.values[cubes.data.key.indexOf(key)]
  return length ? new Float32Array(buffer, byteOffset + 4 * index * elements, elements) : []
}

const ends = (axis) => [axes[axis].edges[0], axes[axis].edges.at(-1)]
const centre = (axis, cell) => (axes[axis].edges[cell] + axes[axis].edges[cell + 1]) / 2
const cellWidth = (axis) => axes[axis].edges[1] - axes[axis].edges[0]
const cells = (axis) => Array.from({length: sizes[axis]}, (_, cell) => cell)
const offset = (cell) => cell.reduce((sum, index, axis) => sum + index * strides[axis], 0)
const largest = (values) => values.reduce((top, value) => (value > top ? value : top), 0)
const signed = (text) => text.replace("-", "−")

function cellAt(axis, position) {
  return Math.floor((position - ends(axis)[0]) / cellWidth(axis))
}

// An image, in rows from the bottom, of `valueAt(index into the cube, column, row)`.
function raster(hidden, valueAt) {
  const [across, up] = faceOf(hidden)
  const Float32NDArray = blank.constructor
  const image = new Float32NDArray(sizes[up] * sizes[across], [sizes[up], sizes[across]])
  const start = isSliced ? cursor[hidden] * strides[hidden] : 0
  for (let row = 0; row < sizes[up]; row++) {
    for (let column = 0; column < sizes[across]; column++) {
      const index = start + row * strides[up] + column * strides[across]
      image[row * sizes[across] + column] = valueAt(index, column, row)
    }
  }
  return image
}

// The cell, along the hidden axis through `index`, that holds the most.
function deepest(cube, index, hidden) {
  const first = index - cursor[hidden] * strides[hidden]
  let best = cursor[hidden]
  for (let cell = 0; cell < sizes[hidden]; cell++) {
    const [value, top] = [cube[first + cell * strides[hidden]], cube[first + best * strides[hidden]]]
    if (value > top || Number.isNaN(top)) best = cell
  }
  return best
}

function tickValues(top) {
  const decade = 10 ** Math.floor(Math.log10(top))
  if (scale.active == 2) {
    return Array.from({length: LOG_DECADES}, (_, step) => decade / 10 ** step).reverse()
  }
  const step = decade * [0.5, 1, 2, 5].find((factor) => top / (factor * decade) < 4.5)
  const even = [0, 1, 2, 3, 4].map((count) => count * step).filter((value) => value <= top)
  return scale.active == 0 ? even : [0, step / 5, step, even.at(-1)]
}

function tickLabel(value) {
  const isPlain = value == 0 || (value >= 1e-3 && value < 1e6)
  if (isPlain) return (+value.toPrecision(3)).toLocaleString("en", {maximumFractionDigits: 6})
  return signed((+value.toPrecision(3)).toExponential().replace("+", ""))
}

function drawMaps() {
  const forward = SCALES[scale.active]
  for (const map of maps) {
    const {key, title, plot, shown, bar} = map
    const hidden = hiddenIn(map)
    const [across, up] = faceOf(hidden)
    const positions = {
      across: raster(hidden, (index, column) => (places ? places[0][index] : centre(across, column))),
      up: raster(hidden, (index, _, row) => (places ? places[1][index] : centre(up, row))),
    }
    const [[left, right], [bottom, ceiling]] = [ends(across), ends(up)]
    const cube = cubeOf(key)
    const top = largest(cube)
    const shift = (index) => (isProjected(map) ? (deepest(cube, index, hidden) - cursor[hidden]) * strides[hidden] : 0)
    const value = raster(hidden, (index) => (cube.length ? cube[index + shift(index)] : NaN))
    const colour = raster(hidden, (_, column, row) => forward(Math.max(0, value[row * sizes[across] + column]) / (top || 1)))
    shown.data = {
      colour: [colour], value: [value], across: [positions.across], up: [positions.up],
      x: [left], y: [bottom], dw: [right - left], dh: [ceiling - bottom],
    }
    const where = map.hidden != null ? `, ${placeText(hidden)} ${unit}` : isProjected(map) ? `, maximum along ${axes[hidden].name}` : ""
    plot.title.text = cube.length ? title + where : `${title} …`
    plot.below[0].axis_label = axes[across].label
    plot.left[0].axis_label = axes[up].label
    const ticks = top > 0 ? tickValues(top) : []
    bar.ticker.ticks = ticks.map((tick) => forward(tick / top))
    bar.major_label_overrides = new Map(ticks.map((tick) => [forward(tick / top), tickLabel(tick)]))
  }
}

const marksOf = (...kinds) => marks.filter((mark) => kinds.includes(mark.kind) && mark.planes.includes(plane))
const MARKERS = {source: "cross", limit: "inverted_triangle", region: "dot"}

function pathsOf(mark, across, up) {
  if (!isSliced) return mark.paths
  const turn = Array.from({length: 49}, (_, step) => (step * Math.PI) / 24)
  return [[
    turn.map((angle) => mark.at[across] + mark.radius * Math.cos(angle)),
    turn.map((angle) => mark.at[up] + mark.radius * Math.sin(angle)),
  ]]
}

function drawMarks(face) {
  const [overlays, through] = [face.sources, hiddenIn(face)]
  const [across, up] = faceOf(through)
  const placed = (list) => ({
    x: list.map((mark) => mark.at[across]),
    y: list.map((mark) => mark.at[up]),
  })
  const labelled = marksOf("source", "limit", "region")
  const isInSlice = (mark) =>
    !isSliced || isProjected(face) || sizes[through] == 1 || cellAt(through, mark.at[through]) == cursor[through]
  overlays.points.data = placed(marksOf("point"))
  overlays.labelled.data = {
    ...placed(labelled),
    text: labelled.map((mark) => mark.label),
    alpha: labelled.map((mark) => (isInSlice(mark) ? 1 : 0.45)),
    colour: labelled.map((mark) => mark_colours[mark.kind]),
    lift: labelled.map((mark) => (mark.kind == "source" ? -15 : 15)),
    marker: labelled.map((mark) => MARKERS[mark.kind]),
  }
  const paths = [...marksOf("outline"), ...labelled].flatMap((mark) =>
    pathsOf(mark, across, up).map((path) => [...path, mark_colours[mark.kind]]))
  if (route.length) paths.push([route[across], route[up], route_colour])
  overlays.outlines.data = {
    xs: paths.map((path) => path[0]),
    ys: paths.map((path) => path[1]),
    colour: paths.map((path) => path[2]),
  }
  const [x, y] = [centre(across, cursor[across]), centre(up, cursor[up])]
  overlays.cursor.data = {xs: [ends(across), [x, x]], ys: [[y, y], ends(up)]}
}

// A cube along `axis` through the cursor, as shares of its brightest value.
function profileOf(cube, axis) {
  const top = largest(cube) || 1
  return cells(axis).map((cell) => cube[offset(cursor.with(axis, cell))] / top)
}

// A bar one ARM wide for each true point that the profile passes, or the truth's own profile.
function truthBars(axis, other) {
  const truth = cubeOf("truth")
  if (marks.some((mark) => mark.kind == "outline") || maps.some((map) => map.key == "truth")) {
    if (!truth.length) return []
    const {edges} = axes[axis]
    return profileOf(truth, axis).map((top, cell) => [edges[cell], edges[cell + 1], top])
  }
  const points = marksOf("point")
  const width = points[0]?.arm || cellWidth(axis)
  const reach = (width + cellWidth(other)) / 2
  const top = largest(points.map((mark) => mark.flux))
  return points
    .filter((mark) => Math.abs(mark.at[other] - centre(other, cursor[other])) <= reach)
    .map((mark) => [mark.at[axis] - width / 2, mark.at[axis] + width / 2, mark.flux / top])
}

function placeText(axis) {
  const at = places ? places[axis][offset(cursor)] : centre(axis, cursor[axis])
  return `${axes[axis].name} = ${signed((+at.toFixed(1)).toFixed(1))}`
}

function cursorText() {
  const parts = axes.map((_, axis) => placeText(axis))
  return unit == "°" ? `${parts.join("°, ")}°` : `${parts.join(", ")} ${unit}`
}

function drawProfiles() {
  const drawn = curves.filter((curve) => cubeOf(curve.key).length)
  for (const [index, [axis, other]] of [[across, up], [up, across]].entries()) {
    const profile = profiles[index]
    profile.plot.title.text = `${index ? "Vertical" : "Horizontal"}, through ${cursorText()}`
    profile.plot.below[0].axis_label = axes[axis].label
    profile.curves.data = {
      xs: drawn.map(() => cells(axis).map((cell) => centre(axis, cell))),
      ys: drawn.map((curve) => profileOf(cubeOf(curve.key), axis)),
      colour: drawn.map((curve) => curve.colour),
      // MLE and MAP often coincide, and the one beneath must still show.
      width: drawn.map((_, index) => (index ? 1.8 : 3.6)),
    }
    const bars = truthBars(axis, other)
    profile.truth.data = {
      left: bars.map((bar) => bar[0]),
      right: bars.map((bar) => bar[1]),
      top: bars.map((bar) => bar[2]),
    }
  }
}

function drawSlider() {
  if (!isSliced) return
  slider.setv({
    title: `Slice at ${axes[through].name}`,
    end: Math.max(1, sizes[through] - 1),
    value: cursor[through],
  })
}

// Pixels stay square whatever width the page gives the maps, short of a sliver or a tower.
function fitMaps() {
  const extent = (axis) => ends(axis)[1] - ends(axis)[0]
  for (const map of maps) {
    const [{plot}, [across, up]] = [map, faceOf(hiddenIn(map))]
    const aspect = Math.min(2, Math.max(0.25, extent(up) / extent(across)))
    const width = plot.property("inner_width").is_unset ? 0 : plot.inner_width
    const height = Math.round(width * aspect)
    if (width > 0 && Math.abs(height - plot.frame_height) > 1) plot.frame_height = height
  }
}

function resetRanges() {
  for (const [index, axis] of [across, up].entries()) {
    const [start, end] = ends(axis)
    ranges[index].setv({start, end, reset_start: start, reset_end: end})
  }
}

function moveCursor(cell) {
  const isInside = cell.every((index, axis) => index >= 0 && index < sizes[axis])
  if (isInside && cell.some((index, axis) => index != cursor[axis])) view.data = {cursor: [plane, ...cell]}
}

function showPlane(index) {
  const cube = maps.map((map) => cubeOf(map.key, index)).find((values) => values.length)
  const peak = Math.max(0, cube.indexOf(largest(cube)))
  view.data = {cursor: [index, ...sizes.map((size, axis) => Math.floor(peak / strides[axis]) % size)]}
}

function drawAll() {
  drawMaps()
  faces.forEach(drawMarks)
  drawProfiles()
  drawSlider()
  planes.active = plane
}

// New images change the cubes, the marks and the cursor at once. Only the last call draws.
function drawSoon() {
  const turn = (cubes.latestDrawing = Symbol())
  queueMicrotask(() => cubes.latestDrawing == turn && drawAll())
}

if (cb_obj.event_name == "tap") {
  const map = maps.find((each) => each.plot === cb_obj.origin)
  const [across, up] = faceOf(hiddenIn(map))
  const cell = cursor.with(across, cellAt(across, cb_obj.x)).with(up, cellAt(up, cb_obj.y))
  // In a projection, a click goes to the depth of what is seen there.
  moveCursor(isProjected(map) ? cell.with(through, deepest(cubeOf(map.key), offset(cell), through)) : cell)
} else if (cb_obj === slider) {
  moveCursor(cursor.with(through, slider.value))
} else if (cb_obj === planes) {
  if (planes.active != plane) showPlane(planes.active)
} else if (maps.some((map) => map.plot === cb_obj)) {
  // A map has been laid out: the first sign that the view is on a page.
  fitMaps()
  if (maps[0].shown.data.x.length == 0) {
    drawAll()
    // Under a finger, a drag scrolls the page until a tool is picked.
    if (matchMedia("(pointer: coarse)").matches) {
      for (const {plot} of maps) for (const tool of plot.toolbar.gestures.pan.tools) tool.active = false
    }
  }
} else {
  if (cb_obj === cut) {
    resetRanges()
    fitMaps()
  }
  drawSoon()
}
