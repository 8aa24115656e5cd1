// The symbols of samples, next sites and outlines, which the map and its legend share.

// The corners of each shape about its centre, for a radius of 1. Any other shape is a circle.
const CORNERS = {
  up: [[0, -1.45], [1.3, 0.85], [-1.3, 0.85]],
  down: [[0, 1.45], [1.3, -0.85], [-1.3, -0.85]],
  diamond: [[0, -1.5], [1.3, 0], [0, 1.5], [-1.3, 0]],
};

// In the order of drawing, so that the worst sample at a place is on top.
const SAMPLE_KINDS = {
  nonDetect: { shape: "down", isAlert: false },
  under: { shape: "circle", isAlert: false },
  overRange: { shape: "diamond", isAlert: false },
  over: { shape: "up", isAlert: true },
  overRangeAndLimit: { shape: "diamond", isAlert: true },
};

/** How a sample stands to a limit, which may be null. */
function kindOf(sample, limit) {
  if (sample.sign === "<") return "nonDetect";
  if (sample.sign === ">") {
    return limit !== null && sample.value >= limit ? "overRangeAndLimit" : "overRange";
  }
  return limit !== null && sample.value > limit ? "over" : "under";
}

function drawSample(pen, kind, { x, y }, radius, colours) {
  const { shape, isAlert } = SAMPLE_KINDS[kind];
  pen.beginPath();
  if (shape in CORNERS) {
    for (const [right, down] of CORNERS[shape]) pen.lineTo(x + radius * right, y + radius * down);
  } else {
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  }
  pen.closePath();
  pen.fillStyle = isAlert ? colours.alert : "white";
  pen.strokeStyle = colours.ink;
  pen.lineWidth = Math.min(radius / 3.5, 1.1);
  pen.fill();
  pen.stroke();
}

function drawSite(pen, label, { x, y }) {
  pen.font = "bold 10px system-ui, sans-serif";
  const width = Math.max(pen.measureText(label).width + 5, 15);
  pen.fillStyle = "#a3197d";
  pen.strokeStyle = "white";
  pen.lineWidth = 1.2;
  pen.fillRect(x - width / 2, y - 7.5, width, 15);
  pen.strokeRect(x - width / 2, y - 7.5, width, 15);
  pen.fillStyle = "white";
  pen.textAlign = "center";
  pen.fillText(label, x, y + 3.5);
}

/** A line that shows on light and on dark colours. */
function drawLine(pen, path, colour, width, halo) {
  pen.lineJoin = "round";
  for (const [style, extra] of [[halo, 1.6], [colour, 0]]) {
    pen.strokeStyle = style;
    pen.lineWidth = width + extra;
    pen.stroke(path);
  }
}

/** One of the user's own polygons. */
function drawZone(pen, path, colours) {
  drawLine(pen, path, "white", 2, colours.ink);
}

/** Ground that is over the limit is hatched, and uncertain ground is dotted. */
function drawOutline(pen, zone, path, colours) {
  const tile = Object.assign(document.createElement("canvas"), { width: 16, height: 16 });
  const tilePen = tile.getContext("2d");
  if (zone === "over") {
    tilePen.strokeStyle = colours.over;
    tilePen.lineWidth = 3;
    tilePen.stroke(new Path2D("M-8 8L8-8M0 16L16 0M8 24L24 8"));
  } else {
    const dot = new Path2D();
    dot.arc(8, 8, 2.2, 0, 2 * Math.PI);
    tilePen.fillStyle = "white";
    tilePen.strokeStyle = colours.ink;
    tilePen.fill(dot);
    tilePen.stroke(dot);
  }
  const pattern = pen.createPattern(tile, "repeat");
  pattern.setTransform(new DOMMatrix().scale(0.5));
  pen.fillStyle = pattern;
  pen.fill(path, "evenodd");
  if (zone === "over") drawLine(pen, path, colours.over, 2, "white");
  else drawLine(pen, path, colours.ink, 1, "white");
}

/** The samples in the layer that is shown. */
function samplesShown({ contaminant, layer }) {
  return contaminant.samples.filter((sample) => !sample.layers || sample.layers.includes(layer));
}

const pathsOfRings = new WeakMap();

/** Rings of x, y, x, y and so on, as a path on the plane. */
function pathOf(rings) {
  if (!pathsOfRings.has(rings)) {
    const path = new Path2D();
    for (const ring of rings) {
      path.moveTo(ring[0], ring[1]);
      for (let i = 2; i < ring.length; i += 2) path.lineTo(ring[i], ring[i + 1]);
      path.closePath();
    }
    pathsOfRings.set(rings, path);
  }
  return pathsOfRings.get(rings);
}
