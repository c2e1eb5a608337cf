// One voxel's spectrum, fit and residual; its J-resolved plane; and the processing steps' charts.

const floats = (packed) => unpack(packed, Float32Array);
const shiftAxis = (ppm) => ({ limits: extent(ppm).reverse(), title: "Chemical shift (ppm)" });

/** Decode a method's spectra, once. */
function spectraOf(panel) {
  const packed = panel.spectra;
  const rows = ({ points, lows, steps, codes }) => {
    const [low, step, code] = [floats(lows), floats(steps), unpack(codes)];
    return (row) => Array.from(code.subarray(row * points, (row + 1) * points), (c) => low[row] + c * step[row]);
  };
  return (panel.curves ??= {
    ...packed,
    ppm: floats(packed.ppm), baselinePpm: floats(packed.baselinePpm), positions: floats(packed.positions),
    voxels: unpack(packed.voxels, Uint16Array), exclusions: unpack(packed.exclusions, Uint16Array),
    values: Object.fromEntries(Object.entries(packed.values).map(([key, v]) => [key, floats(v)])),
    model: rows(packed.model), residual: rows(packed.residual), baseline: rows(packed.baseline),
  });
}

const triple = (values, index) => [...values.subarray(3 * index, 3 * index + 3)];

/** Return the index of the kept voxel nearest to a position, staying in its slice if possible. */
function nearestVoxel(spectra, [depth, down, right]) {
  const distances = range(spectra.exclusions.length).map((i) => {
    const [z, y, x] = triple(spectra.positions, i);
    return 1e3 * Math.abs(z - depth) + Math.hypot(y - down, x - right);
  });
  return distances.indexOf(extent(distances)[0]);
}

function echoesOf(spectra, voxel) {
  return spectra.echoTimes.map((time, echo) => {
    const row = voxel * spectra.echoTimes.length + echo;
    const [model, residual, baseline] = [spectra.model(row), spectra.residual(row), spectra.baseline(row)];
    return { time, model, residual, baseline, data: model.map((value, i) => value + residual[i]) };
  });
}

/** The echoes one below the other, each under its residual, all on one scale. */
function spectrumFigure(spectra, voxel, title, width) {
  const { ppm } = spectra;
  const echoes = echoesOf(spectra, voxel);
  const [low, high] = extent(echoes.flatMap((e) => [...e.data, ...e.model, ...e.baseline]));
  const reach = Math.max(0.04 * (high - low), ...extent(echoes.flatMap((e) => e.residual)).map(Math.abs));
  const each = echoes.length > 1 ? Math.max(340 / echoes.length, 60) : 0.6 * width;
  const bottom = 44 + each * echoes.length;
  const plot = axes([12, 44, width - 12, bottom], shiftAxis(ppm), { limits: [0, 1], ticks: [] });
  const traces = echoes.map((echo, i) => {
    const y = linear([low, high + 2 * reach], [44 + each * (i + 1) - 6, 44 + each * i]);
    const frame = { x: plot.x, y };
    return [
      curve(frame, ppm, echo.residual.map((value) => value + high + reach), PALE, 0.9),
      curve(frame, spectra.baselinePpm, echo.baseline, SERIES[0], 1),
      curve(frame, ppm, echo.data, INK, 0.9),
      curve(frame, ppm, echo.model, SERIES[1], 1.4),
      echoes.length > 1
        ? text(width - 12, y(high) + 12, `TE ${+(1000 * echo.time).toFixed(1)} ms`, { "text-anchor": "end", fill: QUIET })
        : [],
    ];
  });
  const legend = Object.entries({ data: INK, fit: SERIES[1], baseline: SERIES[0], residual: PALE }).map(
    ([name, colour], i) => {
      const x = [12, 72, 120, 204][i];
      return [segment(x, 30, x + 14, 30, colour, { "stroke-width": 2 }),
        text(x + 19, 34, name, { "text-anchor": "start", fill: QUIET })];
    });
  const heading = text(12, 15, title, { "text-anchor": "start", "font-size": 13, "font-weight": 700 });
  return canvas(width, bottom + 42, heading, legend, plot.group, traces);
}

/** Return the dispersion that belongs to an absorption spectrum: its Hilbert transform in ppm. */
function dispersion(absorption, ppm) {
  const sign = Math.sign(ppm[1] - ppm[0]);
  return absorption.map((_, i) => {
    let sum = 0;
    for (let j = (i + 1) % 2; j < absorption.length; j += 2) sum += absorption[j] / (i - j);
    return (2 * sign * sum) / Math.PI;
  });
}

/** The magnitude of the Fourier transform of the baseline-free spectra along echo time. */
function jPlaneFigure(spectra, voxel, width) {
  const { ppm } = spectra;
  const echoes = echoesOf(spectra, voxel).map(({ time, data, baseline }) => {
    const real = data.map((v, i) => v - baseline[Math.round((i * (baseline.length - 1)) / (data.length - 1))]);
    return { time, real, imaginary: dispersion(real, ppm) };
  });
  const times = distinct(spectra.echoTimes).sort((a, b) => a - b);
  const reach = Math.min(30, 0.5 / Math.min(...times.slice(1).map((time, i) => time - times[i])));
  const order = range(ppm.length).sort((a, b) => ppm[b] - ppm[a]);
  const rows = 61;
  const magnitudes = range(rows).flatMap((row) => {
    const turns = echoes.map(({ time }) => -2 * Math.PI * reach * (1 - (2 * row) / (rows - 1)) * time);
    return order.map((i) => {
      let [real, imaginary] = [0, 0];
      echoes.forEach((echo, e) => {
        real += echo.real[i] * Math.cos(turns[e]) - echo.imaginary[i] * Math.sin(turns[e]);
        imaginary += echo.real[i] * Math.sin(turns[e]) + echo.imaginary[i] * Math.cos(turns[e]);
      });
      return Math.hypot(real, imaginary);
    });
  });
  const peak = extent(magnitudes)[1] || 1;
  const box = [48, 26, width - 12, 176];
  const plot = axes(box, shiftAxis(ppm), { limits: [-reach, reach], title: "J (Hz)" });
  const title = `J-resolved magnitude, to about ${format(1 / (times.at(-1) - times[0]), 2)} Hz from ${times.length} echo times`;
  return canvas(width, 218, text(12, 15, title, { "text-anchor": "start", fill: QUIET }), plot.group,
    picture(box, rows, ppm.length, (i) => colourAt({}, magnitudes[i] / peak)));
}

function previewChart(packed) {
  const [ppm, before, after] = [packed.ppm, packed.before, packed.after].map(floats);
  const limits = padded(extent([...before, ...after]));
  const decades = range(7).filter((d) => -d >= limits[0]).map((d) => [-d, d < 4 ? String(10 ** -d) : `1e−${d}`]);
  const plot = axes([38, 4, 344, 118], { ...shiftAxis(ppm), title: "" }, { limits, ticks: decades });
  return canvas(350, 140, plot.group, text(344, 112, "ppm", { "text-anchor": "end", fill: QUIET }),
    curve(plot, ppm, before, PALE, 1.2), curve(plot, ppm, after, SERIES[0], 1.2));
}

/** Each measure over the first weight, with one line for each value of the second. */
function surfaceChart({ axes: weights, values, chosen }) {
  const [[name, first], [otherName, second] = ["", [0]]] = Object.entries(weights);
  const xs = first.map(Math.log10);
  const chosenX = Math.log10(chosen[name]);
  const across = { limits: padded(extent([...xs, chosenX])), title: `log₁₀ ${name}` };
  const colour = (j) => (otherName ? `rgb(${colourAt({}, (0.85 * j) / (second.length - 1 || 1))})` : SERIES[0]);
  const plots = Object.entries(values).map(([title, table], index) => {
    const lines = second.map((_, j) => table.map((row) => Math.log10(Math.max(otherName ? row[j] : row, 1e-30))));
    const [top, bottom] = [8 + 140 * index, 104 + 140 * index];
    const plot = axes([52, top, 344, bottom], across, { limits: padded(extent(lines.flat())), title: `log₁₀ ${title}` });
    return [
      plot.group,
      lines.map((ys, j) => curve(plot, xs, ys, colour(j), second[j] === chosen[otherName] ? 2.5 : 1.2)),
      segment(plot.x(chosenX), top, plot.x(chosenX), bottom, SERIES[1], { "stroke-dasharray": "4 3" }),
    ];
  });
  const span = otherName ? `; ${otherName} from ${format(second[0], 2)} (dark) to ${format(second.at(-1), 2)}` : "";
  const height = 140 * plots.length + 24;
  return canvas(350, height, plots, text(175, height - 6, `Dashed: chosen${span}`, { fill: QUIET, "font-size": 11 }));
}
