// Elements, controls and tables. Text only ever enters the page as text nodes, never as markup.

const DATA = JSON.parse(document.getElementById("data").textContent);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity));
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Decode base64 into a typed array. */
function unpack(text, Type = Uint8Array) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

const range = (count) => [...Array(count).keys()];
const distinct = (values) => [...new Set(values)];
const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

function format(value, digits = 3) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 1e-3 || size >= 1e5) return value.toExponential(1).replaceAll("-", "−");
  return (size >= 100 ? value.toFixed(0) : value.toPrecision(digits)).replace("-", "−");
}

/** A menu of [value, text] pairs that sets `state[key]`; hidden if there is no choice. */
function menu(title, options, state, key, onChange) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  if (!pairs.some(([value]) => value === state[key])) state[key] = pairs[0]?.[0];
  const select = html(
    "select",
    { name: key },
    pairs.map(([, text]) => html("option", {}, text)),
  );
  select.selectedIndex = pairs.findIndex(([value]) => value === state[key]);
  select.onchange = () => {
    state[key] = pairs[select.selectedIndex][0];
    onChange();
  };
  return html("label", pairs.length > 1 ? {} : { hidden: "" }, title, select);
}

function slider(title, most, state, key, onChange) {
  const input = html("input", { type: "range", name: key, min: 0, max: most, value: state[key] });
  input.oninput = () => {
    state[key] = Number(input.value);
    for (const twin of input.closest("article").querySelectorAll(`input[name=${key}]`)) {
      twin.value = input.value;
    }
    onChange();
  };
  return html("label", most > 0 ? {} : { hidden: "" }, title, input);
}

function checkbox(title, state, key, onChange) {
  const input = html("input", { type: "checkbox", name: key });
  input.checked = state[key];
  input.onchange = () => {
    state[key] = input.checked;
    onChange();
  };
  return html("label", {}, input, title);
}

/** Put a drawing into a figure, with a button that saves it for a paper. */
function show(figure, drawing, name) {
  const save = () => {
    const file = new Blob([new XMLSerializer().serializeToString(drawing)], {
      type: "image/svg+xml",
    });
    html("a", { href: URL.createObjectURL(file), download: `${name}.svg` }).click();
  };
  figure?.replaceChildren(drawing, html("button", { onclick: save }, "Save SVG"));
}

/** Show only those elements whose data attributes agree with `wanted`. */
function showOnly(elements, wanted) {
  for (const element of elements) {
    element.hidden = Object.entries(wanted).some(([key, value]) => element.dataset[key] !== value);
  }
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const words = new Intl.Collator("en", { numeric: true });
  const compare = (a, b) => {
    if (a.dataset.value === undefined) return sign * words.compare(a.textContent, b.textContent);
    const [x, y] = [a, b].map((cell) => parseFloat(cell.dataset.value));
    return Number.isNaN(x) - Number.isNaN(y) || sign * (x - y) || 0;
  };
  const column = heading.cellIndex;
  body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column])));
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.tabIndex = 0;
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading);
}
