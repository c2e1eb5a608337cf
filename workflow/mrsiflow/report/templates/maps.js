// Maps over the anatomy. Positions are (depth, down, right) in mm, as report/orientation.py defines them.

/** Return one plane of a panel's map as codes: 0 is empty, 1 to 255 span the colour scale. */
function planeCodes(panel, key, plane, hideExcluded) {
  const size = panel.shape[1] * panel.shape[2];
  const codes = new Uint8Array(size);
  if (!(key in panel.layers)) return codes;
  panel.decoded ??= unpack(panel.states);
  const values = unpack(panel.layers[key]);
  let next = 0;
  for (let i = 0; i < (plane + 1) * size; i++) {
    if (!panel.decoded[i]) continue;
    const visible = i >= plane * size && !(hideExcluded && panel.decoded[i] > 1);
    if (visible) codes[i - plane * size] = values[next];
    next++;
  }
  return codes;
}

const ON_PICTURE = {
  fill: "#e4e8ec",
  stroke: "#000",
  "stroke-width": 3,
  "paint-order": "stroke",
  "font-size": 11,
  "pointer-events": "none",
};

const boxOf = ([[top, left], [bottom, right]]) => [left, top, right, bottom];

function anatomyPicture(anatomy, plane, window) {
  const [, rows, columns] = anatomy.shape;
  anatomy.pictures ??= {};
  anatomy.pictures[plane] ??= ((codes) =>
    picture(boxOf(window), rows, columns, (i) => Array(3).fill(codes[i])))(
    unpack(anatomy.codes).subarray(plane * rows * columns),
  );
  return anatomy.pictures[plane].cloneNode();
}

/** A black tile whose children are placed in mm, with the anatomical letters on its sides. */
function tile([x, y, width, height], window, sides, ...children) {
  const [left, top, right, bottom] = boxOf(window);
  const size = { width: right - left, height: bottom - top };
  const viewBox = `${left} ${top} ${size.width} ${size.height}`;
  const places = [
    [9, height / 2 + 4],
    [width - 9, height / 2 + 4],
    [width / 2, 14],
    [width / 2, height - 5],
  ];
  return svg(
    "g",
    {},
    svg(
      "svg",
      { x, y, width, height, viewBox },
      svg("rect", { x: left, y: top, ...size, fill: "#000" }),
      children,
    ),
    places.map(([dx, dy], i) => text(x + dx, y + dy, sides[i], ON_PICTURE)),
  );
}

const outlined = (tag, attributes, stroke, width) =>
  svg(tag, {
    ...attributes,
    fill: "none",
    stroke,
    "stroke-width": width,
    "vector-effect": "non-scaling-stroke",
  });

const polygon = (points, stroke, width, attributes = {}) =>
  outlined(
    "polygon",
    { points: points.map(([down, right]) => `${right},${down}`).join(" "), ...attributes },
    stroke,
    width,
  );

/** Outline the excited box: creatine's solid, and NAA's dashed. */
const boxOutlines = (boxes) =>
  Object.entries(boxes).map(([name, points]) =>
    polygon(points, "#56e0ff", 1.3, {
      class: "excited-box",
      "stroke-dasharray": name === "tCr" ? "none" : "5 4",
    }),
  );

/** Outline the voxel of a panel that holds a position. */
function voxelMarker(panel, [, down, right], chosen) {
  const [left, top, farRight, bottom] = boxOf(panel.window);
  const [height, width] = [(bottom - top) / panel.shape[1], (farRight - left) / panel.shape[2]];
  const margin = Math.max(0, (5 - Math.min(width, height)) / 2);
  const box = {
    x: left + Math.floor((right - left) / width) * width - margin,
    width: width + 2 * margin,
    y: top + Math.floor((down - top) / height) * height - margin,
    height: height + 2 * margin,
  };
  return [
    outlined("rect", box, "#000", chosen ? 4 : 2.5),
    outlined("rect", box, "#fff", chosen ? 2 : 1),
  ];
}

/**
 * Draw the panels of `group` side by side on one colour scale, each at most `tallest` high.
 * `overlay(panel)` gives what to draw on top of a map, in mm.
 * With `onPick(panel, down, right)` they can be clicked, and a free place shows the bare anatomy.
 */
function mapFigure(scan, group, key, state, { width, tallest, onPick, overlay }) {
  const panels = [...group.panels];
  if (onPick && scan.anatomy && panels.length % 3 && panels.length !== 4) {
    panels.push({ ...panels[state.method], title: "anatomy", layers: {} });
  }
  const scale = group.scales[key];
  const [left, top, right, bottom] = boxOf(scan.window);
  const aspect = (bottom - top) / (right - left);
  const columns = panels.length === 4 && onPick ? 2 : Math.min(panels.length, onPick ? 3 : 4);
  const side = Math.min((width - 8 * (columns - 1)) / columns, tallest / aspect);
  const heading = panels[0]?.title ? 22 : 0;
  const pitch = side * aspect + heading + 6;
  const used = columns * (side + 8) - 8;
  const colours = range(255).map((i) => colourAt(scale, i / 254));
  const tiles = panels.map((panel, index) => {
    const [x, y] = [(index % columns) * (side + 8), Math.floor(index / columns) * pitch + heading];
    const codes = planeCodes(panel, key, state.plane, state.hideExcluded);
    const chosen = onPick && index === state.method;
    const drawn = tile(
      [x, y, side, side * aspect],
      scan.window,
      scan.sides,
      scan.anatomy ? anatomyPicture(scan.anatomy, state.plane, scan.window) : [],
      picture(boxOf(panel.window), panel.shape[1], panel.shape[2], (i) => colours[codes[i] - 1], {
        style: "image-rendering: pixelated",
        opacity: state.opacity / 10,
      }),
      boxOutlines(scan.excitedBoxes[state.plane]),
      overlay?.(panel) ?? [],
      onPick && state.marked ? voxelMarker(panel, state.marked, chosen) : [],
    );
    if (onPick) {
      fill(
        drawn,
        {
          class: "panel",
          cursor: "crosshair",
          onclick: (event) => {
            const toMm = drawn.querySelector("rect").getScreenCTM().inverse();
            const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(toMm);
            onPick(index in group.panels ? index : state.method, point.y, point.x);
          },
        },
        [],
      );
    }
    const style = { "text-anchor": "start", "font-size": 13, "font-weight": chosen ? 700 : 400 };
    const depth =
      scan.depths.length > 1 && index === 0
        ? `${scan.depths[state.plane]} mm`.replace("-", "−")
        : "";
    return [
      drawn,
      text(x, y - 7, panel.title, style),
      text(x + 5, y + 14, depth, { ...ON_PICTURE, "text-anchor": "start" }),
    ];
  });
  const below = Math.ceil(panels.length / columns) * pitch + 6;
  const bar = Math.min(Math.max(used - 40, 160), 340);
  return canvas(
    width,
    below + 50,
    tiles,
    colourBar(Math.max(used - bar, 24) / 2, below, bar, scale),
  );
}

function locatorFigure(cuts) {
  const side = 278;
  return canvas(
    3 * side + 16,
    side,
    cuts.map((cut, index) =>
      tile(
        [index * (side + 8), 0, side, side],
        cut.window,
        cut.sides,
        anatomyPicture(cut.anatomy, 0, cut.window),
        polygon(cut.outline, "#f0b429", 1.5),
        boxOutlines(cut.excitedBoxes),
      ),
    ),
  );
}
