// The study's plots: regional values against a covariate, and the methods against each other.

const GOLDEN = 0.618034;

function quantile(sorted, share) {
  const place = share * (sorted.length - 1);
  const below = Math.floor(place);
  return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
}

const dot = (x, y, colour, scan) =>
  svg(
    "circle",
    {
      cx: x.toFixed(1),
      cy: y.toFixed(1),
      r: DATA.scans.length > 80 ? 2 : 3.2,
      fill: colour,
      "fill-opacity": 0.75,
    },
    svg("title", {}, `sub-${DATA.scans[scan]}`),
  );

/** One level's scans, spread sideways over the box of their quartiles. */
function strip(plot, index, scans, values) {
  if (!scans.length) return [];
  const sorted = scans.map((scan) => values[scan]).sort((a, b) => a - b);
  const [lower, median, upper] = [0.25, 0.5, 0.75].map((share) => plot.y(quantile(sorted, share)));
  const [centre, colour] = [plot.x(index), SERIES[index]];
  const half = Math.min(0.3 * (plot.x(1) - plot.x(0)), 32);
  return [
    svg("rect", {
      x: centre - half,
      y: upper,
      width: 2 * half,
      height: lower - upper,
      fill: colour,
      "fill-opacity": 0.14,
    }),
    segment(centre - half, median, centre + half, median, colour, { "stroke-width": 2 }),
    scans.map((scan, i) =>
      dot(
        centre + 1.3 * half * (((0.5 + i * GOLDEN) % 1) - 0.5),
        plot.y(values[scan]),
        colour,
        scan,
      ),
    ),
  ];
}

function groupPanel([left, top, right, bottom], series, covariate) {
  const { values } = series;
  const { levels, name } = covariate;
  const scans = range(values.length).filter(
    (i) => values[i] !== null && covariate.values[i] !== null,
  );
  if (!scans.length) return [];
  const room = Math.floor((right - left) / (levels?.length ?? 1) / 6.5);
  const shorten = (level) => (level.length > room ? `${level.slice(0, room - 1)}…` : level);
  const across = levels
    ? { limits: [-0.5, levels.length - 0.5], ticks: levels.map((level, i) => [i, shorten(level)]) }
    : { limits: padded(extent(scans.map((i) => covariate.values[i]))) };
  const plot = axes(
    [left, top, right, bottom],
    { ...across, title: name },
    { limits: padded(extent(scans.map((i) => values[i])), 0.15) },
  );
  const marks = levels
    ? levels.map((level, i) =>
        strip(
          plot,
          i,
          scans.filter((scan) => covariate.values[scan] === level),
          values,
        ),
      )
    : scans.map((i) => dot(plot.x(covariate.values[i]), plot.y(values[i]), SERIES[0], i));
  const qs = DATA.tests
    .filter(
      (test) =>
        test.term === name &&
        ["method", "region", "metabolite"].every((key) => test[key] === series[key]),
    )
    .map(({ q }) => q);
  const q = Math.min(...qs);
  const note = qs.length
    ? `${qs.length > 1 ? "least " : ""}q ${q < 0.001 ? "< 0.001" : `= ${q.toFixed(3)}`}`
    : "";
  const centre = (left + right) / 2;
  return [
    plot.group,
    marks,
    text(centre, top - 24, DATA.titles[series.metabolite], { "font-size": 13, "font-weight": 600 }),
    text(centre, top - 8, note, q < 0.05 ? { "font-weight": 700 } : { fill: QUIET }),
  ];
}

function groupFigure(series, covariate) {
  const width = 1176;
  const columns = covariate.levels?.length > 3 ? 3 : Math.min(Math.max(series.length, 4), 5);
  const pitch = width / columns;
  return canvas(
    width,
    310 * Math.ceil(series.length / columns),
    series.map((each, index) => {
      const [x, y] = [pitch * (index % columns), 310 * Math.floor(index / columns)];
      return groupPanel([x + 44, y + 44, x + pitch - 14, y + 264], each, covariate);
    }),
  );
}

if (DATA.values.length) {
  const state = {};
  const draw = () => {
    const wanted = { method: state.method, region: state.region };
    const series = DATA.values.filter(
      (each) => each.method === state.method && each.region === state.region,
    );
    show(
      document.getElementById("group-plots"),
      groupFigure(series, DATA.covariates[state.covariate]),
      "groups",
    );
    showOnly(document.querySelectorAll("#tests tbody tr"), wanted);
  };
  document.getElementById("group-controls").append(
    menu("Method", distinct(DATA.values.map((each) => each.method)), state, "method", draw),
    menu("Region", DATA.regions, state, "region", draw),
    menu(
      "Against",
      DATA.covariates.map(({ name }, index) => [index, name]),
      state,
      "covariate",
      draw,
    ),
  );
  draw();
}

if (DATA.boxes.length) {
  const state = {};
  const draw = (name) => {
    const rows = DATA.boxes.filter((row) => row.quantity === state.quantity);
    show(
      document.getElementById("method-boxes"),
      ratioBoxes(rows, `${name}, ratio to ${rows[0].reference}`),
      "methods",
    );
  };
  document
    .getElementById("method-controls")
    .append(quantityMenu(document.getElementById("methods"), state, draw));
}
