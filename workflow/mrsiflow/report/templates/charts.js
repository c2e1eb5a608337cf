// Axes, lines and boxes as SVG. Styles are attributes, so that a saved figure stands alone.

const [INK, QUIET, RULE, PALE] = ["#1c2530", "#66717e", "#dde2e8", "#9aa5b1"];
// Okabe and Ito's colours, viridis, and blue to orange: all safe for colour-blind readers.
const SERIES = [
  "#0072b2",
  "#d55e00",
  "#009e73",
  "#cc79a7",
  "#e69f00",
  "#56b4e9",
  "#1c2530",
  "#999933",
];
const SEQUENTIAL = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725";
const DIVERGING = "2166ac 4393c3 92c5de d1e5f0 f7f7f7 fee0b6 fdb863 e08214 b35806";

const stopsOf = (scale) => (scale.diverging ? DIVERGING : SEQUENTIAL).split(" ");

/** Return [r, g, b] at a position from 0 to 1. */
function colourAt(scale, position) {
  const stops = stopsOf(scale);
  const place = Math.min(position * (stops.length - 1), stops.length - 1.001);
  const channel = (stop, c) => parseInt(stops[stop].substr(2 * c, 2), 16);
  const below = Math.floor(place);
  return range(3).map((c) =>
    Math.round(channel(below, c) + (place - below) * (channel(below + 1, c) - channel(below, c))),
  );
}

const canvas = (width, height, ...children) =>
  svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${height}`,
      "font-size": 12,
      fill: INK,
      role: "img",
      "font-family": "system-ui, Helvetica, Arial, sans-serif",
    },
    children,
  );

const text = (x, y, words, more = {}) =>
  svg("text", { x, y, "text-anchor": "middle", ...more }, words);

const segment = (x1, y1, x2, y2, stroke, more = {}) =>
  svg("line", { x1, y1, x2, y2, stroke, ...more });

function linear([low, high], [start, end]) {
  return (value) => start + ((value - low) / (high - low || 1)) * (end - start);
}

function padded([low, high], share = 0.06) {
  const margin = share * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

/** Return [value, label] pairs at round numbers. */
function ticks(limits, count = 5) {
  const [low, high] = extent(limits);
  const rough = (high - low || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const first = Math.ceil(low / step - 1e-6);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-6));
  const label = (v) => (step < 1e-4 || step > 1e4 ? format(v, 1) : v.toFixed(decimals));
  return range(Math.floor(high / step + 1e-6) - first + 1)
    .map((i) => (first + i) * step)
    .map((value) => [value, label(value).replace("-", "−")]);
}

/**
 * Return a group with axes inside `box` = [left, top, right, bottom], and its `x` and `y` scales.
 * Each axis is {limits, title, ticks}; without ticks it gets round ones.
 */
function axes([left, top, right, bottom], across, up) {
  const x = linear(across.limits, [left, right]);
  const y = linear(up.limits, [bottom, top]);
  const middle = (top + bottom) / 2;
  const group = svg(
    "g",
    {},
    (up.ticks ?? ticks(up.limits, 4)).map(([value, label]) => [
      segment(left, y(value), right, y(value), RULE, { "stroke-width": 0.7 }),
      text(left - 6, y(value) + 4, label, { "text-anchor": "end", fill: QUIET }),
    ]),
    segment(left, bottom, right, bottom, QUIET),
    (across.ticks ?? ticks(across.limits, (right - left) / 55)).map(([value, label]) => [
      segment(x(value), bottom, x(value), bottom + 4, QUIET),
      text(x(value), bottom + 17, label, { fill: QUIET }),
    ]),
    text((left + right) / 2, bottom + 34, across.title ?? ""),
    text(-middle, left - 39, up.title ?? "", { transform: "rotate(-90)" }),
  );
  return { group, x, y };
}

function curve({ x, y }, xs, ys, stroke, width = 1) {
  const points = Array.from(xs, (value, i) => `${x(value).toFixed(1)},${y(ys[i]).toFixed(1)}`);
  return svg("polyline", {
    points: points.join(" "),
    fill: "none",
    stroke,
    "stroke-width": width,
    "stroke-linejoin": "round",
  });
}

/** Draw a (row, column) picture into `box`; `pixel(index)` gives [r, g, b], or nothing. */
function picture([left, top, right, bottom], rows, columns, pixel, more = {}) {
  const surface = html("canvas", { width: columns, height: rows });
  const image = new ImageData(columns, rows);
  for (let i = 0; i < rows * columns; i++) {
    const colour = pixel(i);
    if (colour) image.data.set([...colour, 255], 4 * i);
  }
  surface.getContext("2d").putImageData(image, 0, 0);
  return svg("image", {
    x: left,
    y: top,
    width: right - left,
    height: bottom - top,
    href: surface.toDataURL(),
    preserveAspectRatio: "none",
    ...more,
  });
}

/** Ticks at round ratios, for an axis whose limits are powers of two. */
function octaveTicks([low, high]) {
  if (high - low < 1.8)
    return ticks([2 ** low, 2 ** high]).map(([ratio, label]) => [Math.log2(ratio), label]);
  const whole = ticks([low, high]).filter(([octave]) => Number.isInteger(octave));
  return whole.map(([octave]) => [octave, octave < 0 ? `1/${2 ** -octave}` : String(2 ** octave)]);
}

function colourBar(left, top, width, scale) {
  const limits = [scale.low, scale.high];
  const x = linear(limits, [left, left + width]);
  return [
    picture([left, top, left + width, top + 10], 1, 128, (i) => colourAt(scale, i / 127)),
    (scale.logarithmic ? octaveTicks(limits) : ticks(limits, width / 70)).map(([value, label]) => [
      segment(x(value), top + 10, x(value), top + 14, QUIET),
      text(x(value), top + 26, label, { fill: QUIET }),
    ]),
    text(left + width / 2, top + 43, scale.title),
  ];
}

/** Box plots of ratios on a logarithmic axis, one row for each method. */
function ratioBoxes(rows, title) {
  const known = rows.filter((row) => row.ratio_median !== null);
  const octaves = (row) =>
    ["p05", "p25", "median", "p75", "p95"].map((rank) => Math.log2(row[`ratio_${rank}`]));
  const limits = padded(extent([-0.25, 0.25, ...known.flatMap(octaves)]));
  const bottom = 24 + 36 * known.length;
  const plot = axes(
    [96, 16, 468, bottom],
    { limits, title, ticks: octaveTicks(limits) },
    { limits: [known.length - 0.4, -0.6], ticks: known.map((row, i) => [i, row.method]) },
  );
  const boxes = known.map((row, i) => {
    const [least, lower, median, upper, most] = octaves(row).map(plot.x);
    const y = plot.y(i);
    return [
      segment(least, y, most, y, SERIES[0]),
      svg("rect", {
        x: lower,
        y: y - 9,
        width: upper - lower,
        height: 18,
        fill: "#d6e8f5",
        stroke: SERIES[0],
      }),
      segment(median, y - 9, median, y + 9, SERIES[0], { "stroke-width": 2.5 }),
    ];
  });
  const unity = segment(plot.x(0), 16, plot.x(0), bottom, QUIET, { "stroke-dasharray": "3 3" });
  return canvas(480, bottom + 42, plot.group, unity, boxes);
}

/** Return a menu that picks a quantity, for a comparison's figures and the rows of its table. */
function quantityMenu(section, state, draw) {
  const rows = [...section.querySelectorAll("tr[data-quantity]")];
  const names = new Map(
    rows.map((row) => [row.dataset.quantity, row.cells[1].textContent.split(" (")[0]]),
  );
  const update = () => {
    showOnly(rows, { quantity: state.quantity });
    draw(names.get(state.quantity));
  };
  const control = menu("Quantity", [...names], state, "quantity", update);
  update();
  return control;
}
