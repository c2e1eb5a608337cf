// A row of pictures side by side: the study's maps on the template, and a scan's motion.

const TILE = 196;

/** Draw one plane of packed (plane, row, column) codes; `colour(code, index)` may give nothing. */
function codedPlane(box, [, rows, columns], codes, plane, colour, more) {
  const start = plane * rows * columns;
  return picture(box, rows, columns, (i) => colour(codes[start + i], start + i), more);
}

const grey = (code) => Array(3).fill(code);
const onScale = (scale) => (code) => code && colourAt(scale, (code - 1) / 254);

/** Return captioned tiles over a colour bar. `draw(box, index)` gives a tile's pictures. */
function montage(captions, aspect, sides, scale, draw) {
  const [height, width] = [TILE * aspect, Math.max(captions.length, 2) * (TILE + 6)];
  const letter = (x, words) => text(x, height / 2, words, { fill: "#e4e8ec", "font-size": 11 });
  const drawing = canvas(
    width,
    height + 80,
    captions.map((caption, index) => {
      const left = index * (TILE + 6);
      return [
        svg("rect", { x: left, width: TILE, height, fill: "#000" }),
        draw([left, 0, left + TILE, height], index),
        letter(left + 8, sides[0]),
        letter(left + TILE - 8, sides[1]),
        text(left + TILE / 2, height + 15, caption, { fill: QUIET }),
      ];
    }),
    colourBar(width / 2 - 150, height + 30, 300, scale),
  );
  drawing.style.maxWidth = `${1.25 * width}px`;
  return drawing;
}
