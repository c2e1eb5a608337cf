// The study's maps in standard space.

function groupMapFigure({ labels, shape, template }, layer) {
  const [under, codes] = [unpack(template.codes), unpack(layer.codes)];
  const strong = layer.strong ? unpack(layer.strong) : null;
  const colour = onScale(layer.scale);
  const blocks = { style: "image-rendering: pixelated" };
  return montage(labels, shape[1] / shape[2], "RL", layer.scale, (box, plane) => [
    codedPlane(box, template.shape, under, plane, grey),
    codedPlane(box, shape, codes, plane, colour, { ...blocks, opacity: strong ? 0.35 : 0.85 }),
    strong ? codedPlane(box, shape, codes, plane, (c, i) => strong[i] && colour(c), blocks) : [],
  ]);
}

if (DATA.maps.length) {
  const state = {};
  const controls = document.getElementById("map-controls");
  const draw = () => {
    const methods = DATA.maps.map((each, i) => [i, `${each.method} (${each.subjects} subjects)`]);
    const method = menu("Method", methods, state, "mapped", draw);
    const pictures = DATA.maps[state.mapped];
    const names = distinct(pictures.layers.map((layer) => layer.metabolite));
    const metabolite = menu("Metabolite", names, state, "metabolite", draw);
    const layers = pictures.layers.filter((layer) => layer.metabolite === state.metabolite);
    const titles = layers.map((layer, index) => [index, layer.title]);
    controls.replaceChildren(method, metabolite, menu("Map", titles, state, "layer", draw));
    show(document.getElementById("maps"), groupMapFigure(pictures, layers[state.layer]), "maps");
  };
  draw();
}
