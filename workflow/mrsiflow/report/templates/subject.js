// Wires each scan's controls to its figures.

const KINDS = {
  molar: "Concentration (mmol/L)",
  ratio: "Ratio to tCr",
  amplitude: "Amplitude",
  crlb: "CRLB",
  sd: "Standard deviation",
  molal: "Concentration (mmol/kg)",
  integral: "Peak integral",
};

function valueTable(scan, spectra, voxel) {
  const { values } = spectra;
  const kinds = Object.keys(KINDS).filter((kind) =>
    scan.metabolites.some((name) => `${name}_${kind}` in values),
  );
  const headings = {
    molar: "mmol/L",
    molal: "mmol/kg",
    ratio: "/tCr",
    crlb: "CRLB (%)",
    sd: "SD (%)",
  };
  const rows = scan.metabolites
    .filter((name) => `${name}_crlb` in values)
    .map((name) =>
      html(
        "tr",
        {},
        html("th", {}, name),
        kinds.map((kind) =>
          html("td", { class: "number" }, format(values[`${name}_${kind}`]?.[voxel])),
        ),
      ),
    );
  const reasons = scan.exclusions
    .filter(([flag]) => flag & spectra.exclusions[voxel])
    .map(([, name]) => name);
  const [snr, fwhm, shift] = ["snr", "fwhm", "shift"].map((key) => format(values[key][voxel]));
  const verdict = reasons.length
    ? html("span", { class: "verdict bad" }, `excluded: ${reasons.join(", ")}`)
    : html("span", { class: "verdict good" }, "passes");
  return [
    html(
      "p",
      { class: "caption" },
      `SNR ${snr} · linewidth ${fwhm} Hz · shift ${shift} Hz `,
      verdict,
    ),
    html(
      "div",
      { class: "scroll values" },
      html(
        "table",
        {},
        html(
          "thead",
          {},
          html(
            "tr",
            {},
            html("th"),
            kinds.map((kind) => html("th", { class: "number" }, headings[kind] ?? KINDS[kind])),
          ),
        ),
        html("tbody", {}, rows),
      ),
    ),
  ];
}

function setUpScan(article, scan) {
  const part = (name) => article.querySelector(`[data-part=${name}]`);
  const { panels, scales } = scan.maps;
  const names = panels.map((panel, index) => [index, panel.title]);
  const [left, top, right, bottom] = boxOf(scan.window);
  const state = {
    plane: scan.depths.length >> 1,
    method: 0,
    opacity: 10,
    hideExcluded: scan.mostPass,
    point: [(top + bottom) / 2, left + 0.36 * (right - left)],
  };
  const mapKey = () => (state.kind in KINDS ? `${state.metabolite}_${state.kind}` : state.kind);

  function drawSpectrum() {
    const spectra = spectraOf(panels[state.method]);
    const voxel = nearestVoxel(spectra, [scan.depths[state.plane], ...state.point]);
    state.marked = voxel < 0 ? null : triple(spectra.positions, voxel);
    if (voxel < 0) {
      for (const name of ["spectrum", "j-plane"]) part(name).replaceChildren();
      return part("values").replaceChildren("No voxel could be fitted.");
    }
    const offPlane =
      Math.abs(state.marked[0] - scan.depths[state.plane]) > spectra.thickness / 2 + 0.1;
    const indices = triple(spectra.voxels, voxel).join(", ");
    const where = part("maps") ? `, voxel (${indices})${offPlane ? " in a nearby slice" : ""}` : "";
    const width = part("maps") ? 480 : 760;
    show(
      part("spectrum"),
      spectrumFigure(spectra, voxel, panels[state.method].title + where, width),
      "spectrum",
    );
    if (distinct(spectra.echoTimes).length > 1)
      show(part("j-plane"), jPlaneFigure(spectra, voxel, width), "j-resolved");
    part("values").replaceChildren(...valueTable(scan, spectra, voxel));
  }

  function pick(method, down, across) {
    Object.assign(state, { method, point: [down, across] });
    drawSpectrum();
    drawMaps();
  }

  function drawMaps() {
    const drawing = mapFigure(scan, scan.maps, mapKey(), state, {
      width: 668,
      tallest: 500,
      onPick: pick,
    });
    show(part("maps"), drawing, mapKey());
  }

  function drawRatios() {
    const key = state.quantity;
    const rows = scan.boxes.filter((row) => row.quantity === key);
    show(
      part("ratios"),
      mapFigure(scan, scan.ratios, key, state, { width: 668, tallest: 280 }),
      `${key}-ratio`,
    );
    show(part("boxes"), ratioBoxes(rows, scan.ratios.scales[key].title), `${key}-boxes`);
  }

  function drawSlice() {
    drawSpectrum();
    drawMaps();
    if (part("field")) {
      show(
        part("field"),
        mapFigure(scan, scan.field, "field", state, { width: 296, tallest: 278 }),
        "field",
      );
    }
    if (part("ratios")) drawRatios();
  }

  const sliceSlider = () => slider("Slice", scan.depths.length - 1, state, "plane", drawSlice);

  /** The metabolites on offer depend on the kind of map, so their menu is made anew. */
  function mapControls() {
    const having = (kind) => scan.metabolites.filter((name) => `${name}_${kind}` in scales);
    const kinds = Object.entries(KINDS).filter(([kind]) => having(kind).length);
    const quality = ["snr", "fwhm", "shift", "excitation"]
      .filter((key) => key in scales)
      .map((key) => [key, scales[key].title]);
    const metabolites = html("span");
    const offer = () => {
      metabolites.hidden = !(state.kind in KINDS);
      if (metabolites.hidden) return;
      metabolites.replaceChildren(
        menu("Metabolite", having(state.kind), state, "metabolite", drawMaps),
      );
    };
    const kind = menu("Map", [...kinds, ...quality], state, "kind", () => (offer(), drawMaps()));
    offer();
    return [
      kind,
      metabolites,
      sliceSlider(),
      slider("Opacity", scan.anatomy ? 10 : 0, state, "opacity", drawSlice),
      checkbox("Hide poor and edge voxels", state, "hideExcluded", drawMaps),
    ];
  }

  if (part("ratios")) {
    part("ratio-controls").append(
      quantityMenu(part("ratios").closest("section"), state, drawRatios),
      sliceSlider(),
    );
  }
  if (part("findings")) setUpFindings(part, scan);
  if (part("maps")) {
    part("map-controls").append(...mapControls());
    const tables = article.querySelectorAll("[data-method]");
    const showTable = () => showOnly(tables, { method: panels[state.table].title });
    part("region-controls").append(menu("Method", names, state, "table", showTable));
    showTable();
    drawSlice();
  } else {
    part("map-controls").append(menu("Method", names, state, "method", drawSpectrum));
    drawSpectrum();
  }
  if (scan.motion) show(part("motion"), motionFigure(scan.motion), "motion");
  if (scan.locator) show(part("locator"), locatorFigure(scan.locator), "position");
  for (const holder of article.querySelectorAll("[data-chart]")) {
    const { preview, surface, term } = scan.charts[holder.dataset.chart];
    show(holder, preview ? previewChart(preview) : surfaceChart(surface, term), "step");
  }
}

{
  const articles = [...document.querySelectorAll("article")];
  const state = {};
  const showSession = () => showOnly(articles, { session: state.session });
  articles.forEach((article, index) => setUpScan(article, DATA[index]));
  if (articles.length > 1) {
    const sessions = articles.map((article) => article.dataset.session);
    document
      .getElementById("sessions")
      .append(menu("Scan", sessions, state, "session", showSession));
    showSession();
  }
}
