// The anatomy's outline on the image that showed the motion, and what it leaves unexplained.

function motionFigure({ sides, shape, image, outlines, misfitShape, misfits, scale }) {
  const captions = ["Anatomy as given", "As fitted", "Misfit as given", "Misfit as fitted"];
  const blocks = { style: "image-rendering: pixelated" };
  return montage(captions, shape[1] / shape[2], sides, scale, (box, index) =>
    index < 2
      ? [
          codedPlane(box, shape, unpack(image), 0, grey),
          codedPlane(box, shape, unpack(outlines), index, (edge) => edge && [240, 140, 20]),
        ]
      : codedPlane(box, misfitShape, unpack(misfits), index - 2, onScale(scale), blocks),
  );
}
