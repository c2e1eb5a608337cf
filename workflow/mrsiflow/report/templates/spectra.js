// One voxel's spectrum, fit and residual; its J-resolved plane; and the processing steps' charts.

const floats = (packed) => unpack(packed, Float32Array);
const shiftAxis = (ppm) => ({ limits: extent(ppm).reverse(), title: "Chemical shift (ppm)" });

/** Decode a method's spectra, once. */
function spectraOf(panel) {
  const packed = panel.spectra;
  const rows = ({ points, lows, steps, codes }) => {
    const [low, step, code] = [floats(lows), floats(steps), unpack(codes)];
    return (row) =>
      Array.from(code.subarray(row * points, (row + 1) * points), (c) => low[row] + c * step[row]);
  };
  return (panel.curves ??= {
    ...packed,
    ppm: floats(packed.ppm),
    baselinePpm: floats(packed.baselinePpm),
    positions: floats(packed.positions),
    voxels: unpack(packed.voxels, Uint16Array),
    exclusions: unpack(packed.exclusions, Uint16Array),
    values: Object.fromEntries(Object.entries(packed.values).map(([key, v]) => [key, floats(v)])),
    model: rows(packed.model),
    residual: rows(packed.residual),
    baseline: rows(packed.baseline),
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
    const [model, residual, baseline] = [
      spectra.model(row),
      spectra.residual(row),
      spectra.baseline(row),
    ];
    return { time, model, residual, baseline, data: model.map((value, i) => value + residual[i]) };
  });
}

/** The echoes one below the other, each under its residual, all on one scale. */
function spectrumFigure(spectra, voxel, title, width) {
  const { ppm } = spectra;
  const echoes = echoesOf(spectra, voxel);
  const [low, high] = extent(echoes.flatMap((e) => [...e.data, ...e.model, ...e.baseline]));
  const reach = Math.max(
    0.04 * (high - low),
    ...extent(echoes.flatMap((e) => e.residual)).map(Math.abs),
  );
  const each = echoes.length > 1 ? Math.max(380 / echoes.length, 70) : 0.6 * width;
  const bottom = 44 + each * echoes.length;
  const plot = axes([12, 44, width - 12, bottom], shiftAxis(ppm), { limits: [0, 1], ticks: [] });
  const traces = echoes.map((echo, i) => {
    const y = linear([low, high + 2 * reach], [44 + each * (i + 1) - 6, 44 + each * i]);
    const frame = { x: plot.x, y };
    return [
      curve(
        frame,
        ppm,
        echo.residual.map((value) => value + high + reach),
        PALE,
        0.9,
      ),
      curve(frame, spectra.baselinePpm, echo.baseline, SERIES[0], 1),
      curve(frame, ppm, echo.data, INK, 0.9),
      curve(frame, ppm, echo.model, SERIES[1], 1.4),
      echoes.length > 1
        ? text(width - 12, y(high) + 12, `TE ${+(1000 * echo.time).toFixed(1)} ms`, {
            "text-anchor": "end",
            fill: QUIET,
          })
        : [],
    ];
  });
  const legend = Object.entries({
    data: INK,
    fit: SERIES[1],
    baseline: SERIES[0],
    residual: PALE,
  }).map(([name, colour], i) => {
    const x = [12, 72, 120, 204][i];
    return [
      segment(x, 30, x + 14, 30, colour, { "stroke-width": 2 }),
      text(x + 19, 34, name, { "text-anchor": "start", fill: QUIET }),
    ];
  });
  const heading = text(12, 15, title, {
    "text-anchor": "start",
    "font-size": 13,
    "font-weight": 700,
  });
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
function jPlane(spectra, voxel) {
  const { ppm } = spectra;
  const echoes = echoesOf(spectra, voxel).map(({ time, data, baseline }) => {
    const real = data.map(
      (v, i) => v - baseline[Math.round((i * (baseline.length - 1)) / (data.length - 1))],
    );
    return { time, real, imaginary: dispersion(real, ppm) };
  });
  const times = distinct(spectra.echoTimes).sort((a, b) => a - b);
  const reach = Math.min(30, 0.5 / Math.min(...times.slice(1).map((time, i) => time - times[i])));
  const order = range(ppm.length).sort((a, b) => ppm[b] - ppm[a]);
  const hz = range(61).map((row) => reach * (1 - row / 30));
  const magnitudes = hz.flatMap((frequency) => {
    const turns = echoes.map(({ time }) => -2 * Math.PI * frequency * time);
    return order.map((i) => {
      let [real, imaginary] = [0, 0];
      echoes.forEach((echo, e) => {
        real += echo.real[i] * Math.cos(turns[e]) - echo.imaginary[i] * Math.sin(turns[e]);
        imaginary += echo.real[i] * Math.sin(turns[e]) + echo.imaginary[i] * Math.cos(turns[e]);
      });
      return Math.hypot(real, imaginary);
    });
  });
  return {
    hz,
    ppm: order.map((i) => ppm[i]),
    magnitudes,
    resolution: 1 / (times.at(-1) - times[0]),
  };
}

function jPlaneFigure(spectra, voxel, width) {
  const { hz, ppm, magnitudes, resolution } = jPlane(spectra, voxel);
  const peak = extent(magnitudes)[1] || 1;
  const box = [52, 26, width - 12, 176];
  const plot = axes(box, shiftAxis(ppm), { limits: extent(hz), title: "J axis (Hz)" });
  const title = `J-resolved magnitude; these echo times resolve about ${format(resolution, 2)} Hz`;
  return canvas(
    width,
    218,
    text(12, 15, title, { "text-anchor": "start", fill: QUIET }),
    plot.group,
    picture(box, hz.length, ppm.length, (i) => colourAt({}, magnitudes[i] / peak)),
  );
}

function previewChart(packed) {
  const [ppm, before, after] = [packed.ppm, packed.before, packed.after].map(floats);
  const limits = padded(extent([...before, ...after]));
  const decades = range(7)
    .filter((d) => -d >= limits[0])
    .map((d) => [-d, d < 4 ? String(10 ** -d) : `1e−${d}`]);
  const plot = axes([38, 4, 344, 118], shiftAxis(ppm), { limits, ticks: decades });
  return canvas(
    350,
    158,
    plot.group,
    curve(plot, ppm, before, PALE, 1.2),
    curve(plot, ppm, after, SERIES[0], 1.2),
  );
}

/** L-curves of one penalty against the misfit: each varies that penalty's own weight. */
function surfaceChart({ axes: weights, values, chosen, corner }, term) {
  const own = Object.keys(values)
    .filter((name) => name !== "misfit")
    .indexOf(term);
  const lines = (table) => {
    if (Object.keys(weights).length === 1) return [table];
    return own ? table : table[0].map((_, j) => table.map((row) => row[j]));
  };
  const [xs, ys] = [lines(values.misfit), lines(values[term])];
  const fromZero = (table) => [0, 1.05 * extent(table.flat())[1] || 1];
  const plot = axes(
    [50, 8, 340, 168],
    { limits: fromZero(xs), title: "misfit" },
    { limits: fromZero(ys), title: term },
  );
  const choice = Object.entries(chosen)
    .map(([name, weight]) => `${name} ${format(weight, 2)}`)
    .join(", ");
  return canvas(
    350,
    226,
    plot.group,
    xs.map((line, j) =>
      curve(plot, line, ys[j], `rgb(${colourAt({}, (0.8 * j) / (xs.length - 1 || 1))})`, 1.5),
    ),
    svg("circle", { cx: plot.x(corner.misfit), cy: plot.y(corner[term]), r: 4, fill: SERIES[1] }),
    text(195, 220, `Chosen: ${choice}`, { fill: QUIET, "font-size": 11 }),
  );
}
