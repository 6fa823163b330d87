"""Finds text in a page that is too near its background's colour to read."""

LEAST_CONTRAST = 3
"""What the Web Content Accessibility Guidelines ask of controls and large text."""

_FAINT = """(roots, least) => {
  const pixel = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true})
  const luminance = (colours) => {  // of these, painted one over another on white
    for (pixel.fillStyle of ["white", ...colours]) pixel.fillRect(0, 0, 1, 1)
    const [r, g, b] = pixel.getImageData(0, 0, 1, 1).data
    const linear = (value) => ((value / 255 + 0.055) / 1.055) ** 2.4
    return 0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b)
  }
  const grounds = (element) => !element ? [] : [
    ...grounds(element.assignedSlot ?? element.parentElement ?? element.parentNode.host),
    getComputedStyle(element).backgroundColor,
  ]
  const faint = []
  const check = (element, text, colour) => {
    const behind = grounds(element)
    const [a, b] = [luminance(behind), luminance([...behind, colour])].map((each) => each + 0.05)
    if (text && Math.max(a / b, b / a) < least) faint.push(`${text}: ${colour} on ${behind.at(-1)}`)
  }
  const visit = (element) => {
    if (element.checkVisibility({visibilityProperty: true}) && !element.disabled) {
      const own = [...element.childNodes].filter((node) => node.nodeType == Node.TEXT_NODE)
      const text = own.map((node) => node.data).join("").trim()
      const typed = element.matches("select, textarea, input[type=text]") && element.value
      check(element, typed || text, getComputedStyle(element).color)
      if (element.placeholder && !typed)
        check(element, element.placeholder, getComputedStyle(element, "::placeholder").color)
    }
    for (const child of [...element.children, ...element.shadowRoot?.children ?? []]) visit(child)
  }
  roots.forEach(visit)
  return faint
}"""


def faint_texts(locator):
    """Those shown within the elements, shadow roots included. Canvases are not read."""
    return locator.evaluate_all(_FAINT, LEAST_CONTRAST)
