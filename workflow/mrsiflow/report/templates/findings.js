// The section on abnormal tissue: its maps with the region's outline, and its mean spectra.

const abnormalIn = (panel, plane) =>
  planeCodes(panel, "abnormal", plane, false).map((code) => code >= 128);

/** Outline the abnormal voxels of a plane along the edges that they share with others. */
function abnormalOutline(panel, plane) {
  const [, rows, columns] = panel.shape;
  const [left, top, right, bottom] = boxOf(panel.window);
  const [height, width] = [(bottom - top) / rows, (right - left) / columns];
  const marked = abnormalIn(panel, plane);
  const at = (r, c) => r >= 0 && r < rows && c >= 0 && c < columns && marked[r * columns + c] > 0;
  const edges = range(rows + 1).flatMap((r) =>
    range(columns + 1).flatMap((c) => {
      const corner = `M${left + c * width},${top + r * height}`;
      return [
        at(r, c) === at(r - 1, c) ? "" : `${corner}h${width}`,
        at(r, c) === at(r, c - 1) ? "" : `${corner}v${height}`,
      ];
    }),
  );
  return outlined("path", { d: edges.join(""), class: "abnormal" }, "#ff3df5", 1.6);
}

function meanSpectraFigure({ ppm, means }, title) {
  const shifts = floats(ppm);
  const traces = Object.entries(means).map(([name, packed]) => [name, floats(packed)]);
  const limits = padded(extent(traces.flatMap(([, values]) => [...values])));
  const [width, each] = [480, 150];
  const bottom = 24 + each * traces.length;
  const plot = axes([12, 24, width - 12, bottom], shiftAxis(shifts), { limits: [0, 1], ticks: [] });
  const drawn = traces.map(([name, values], i) => {
    const y = linear(limits, [24 + each * (i + 1), 24 + each * i]);
    const colour = name === "Healthy" ? SERIES[0] : SERIES[1];
    return [
      curve({ x: plot.x, y }, shifts, values, colour, 1.3),
      text(width - 12, 44 + each * i, name, { "text-anchor": "end", fill: colour }),
    ];
  });
  const style = { "text-anchor": "start", "font-size": 13, "font-weight": 700 };
  return canvas(width, bottom + 42, text(12, 15, title, style), plot.group, drawn);
}

function setUpFindings(part, scan) {
  const { panels, scales } = scan.findings;
  const sizes = scan.depths.map((_, plane) => abnormalIn(panels[0], plane).filter(Boolean).length);
  const largest = extent(sizes)[1];
  const state = {
    findingPlane: largest ? sizes.indexOf(largest) : sizes.length >> 1,
    findingOpacity: scan.anatomy ? 7 : 10,
  };

  function drawMaps() {
    const [plane, key] = [state.findingPlane, state.finding];
    const drawing = mapFigure(
      scan,
      scan.findings,
      key,
      { plane, opacity: state.findingOpacity },
      { width: 668, tallest: 400, overlay: (panel) => abnormalOutline(panel, plane) },
    );
    show(part("findings"), drawing, key);
  }

  function drawSpectra() {
    const { spectra, title } = panels[state.findingMethod];
    show(part("mean-spectra"), meanSpectraFigure(spectra, title), "mean-spectra");
  }

  const maps = Object.entries(scales).map(([key, scale]) => [key, scale.title]);
  const methods = panels.map((panel, index) => [index, panel.title]);
  part("finding-controls").append(
    menu("Map", maps, state, "finding", drawMaps),
    slider("Slice", sizes.length - 1, state, "findingPlane", drawMaps),
    slider("Opacity", scan.anatomy ? 10 : 0, state, "findingOpacity", drawMaps),
    menu("Spectra of", methods, state, "findingMethod", drawSpectra),
  );
  drawMaps();
  drawSpectra();
}
