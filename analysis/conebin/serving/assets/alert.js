// Shows a mistake, and repeats it under its field. `data` holds the parameters of parts.py's Alert.
const {text, field} = data.mistake
const find = (parent) =>
  parent.model.css_classes?.includes(field) ? parent : parent.child_views?.map(find).find(Boolean)

reason.textContent = text
banner.hidden = !text
state.remark?.remove()
state.remark = Object.assign(document.createElement("p"), {className: "mistake", textContent: text})
if (field) find(view.root)?.shadow_el.append(state.remark)
// In a notebook, nothing sticks to the top of the window.
if (text) banner.scrollIntoView({block: "nearest"})
