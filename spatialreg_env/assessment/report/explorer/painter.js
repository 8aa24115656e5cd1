// Everything on the map is painted on one canvas, which covers the part that is in view.

class Painter {
  constructor(map, content, state) {
    Object.assign(this, { map, content, state });
    this.canvas = map.getPane("overlayPane").appendChild(document.createElement("canvas"));
    // This one has a pixel for each square.
    this.squares = document.createElement("canvas");
    map.on("move zoom resize", () => this.paint());
  }

  /** Colour the squares anew, after a change of the state. */
  recolour() {
    const { cells, contaminant, layer, limit, variable } = this.state;
    const palette = this.content.palettes[variable];
    const image = new ImageData(cells.columns, cells.rows);
    const size = cells.columns * cells.rows;
    const isInLayer = (square) => Math.floor(square / size) === layer;
    const setColour = (square, colour) => image.data.set([...colour, 255], 4 * (square % size));
    cells.coloured.forEach((square, cell) => {
      // The outlines are filled beneath the squares, of which only the grey ones then show.
      if (variable === "dig" || !isInLayer(square)) return;
      const share =
        variable === "chance"
          ? cells.chance(cell, limit)
          : shareOfScale(cells.figures.mean[cell], contaminant.scale);
      setColour(square, palette[Math.round(Math.min(Math.max(share, 0), 1) * (palette.length - 1))]);
    });
    const grey = this.content.colours.grey.match(/\w\w/g).map((pair) => parseInt(pair, 16));
    for (const square of cells.grey.filter(isInLayer)) setColour(square, grey);
    Object.assign(this.squares, { width: cells.columns, height: cells.rows });
    this.squares.getContext("2d").putImageData(image, 0, 0);
    this.paint();
  }

  paint() {
    const { map, canvas, content, state } = this;
    const size = map.getSize();
    const sharpness = window.devicePixelRatio || 1;
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    Object.assign(canvas, { width: size.x * sharpness, height: size.y * sharpness });
    Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
    const pen = canvas.getContext("2d");
    pen.scale(sharpness, sharpness);

    const toScreen = planeToScreen(map);
    const onScreen = (rings) => {
      const path = new Path2D();
      path.addPath(pathOf(rings), toScreen);
      return path;
    };
    const boundary = onScreen(content.boundary);
    pen.save();
    pen.clip(boundary, "evenodd");
    this.paintGround(pen, toScreen, onScreen);
    pen.restore();
    pen.strokeStyle = content.colours.ink;
    pen.lineWidth = 0.8;
    pen.stroke(boundary);
    if (state.shown.zones) {
      for (const zone of content.zones) drawZone(pen, onScreen(zone.rings), content.colours);
    }
    if (state.shown.samples) this.paintSamples(pen, toScreen);
    if (state.shown.sites) {
      // The first sites matter most, so they are on top.
      for (const site of [...content.sites].reverse()) {
        drawSite(pen, site.label, moved(site.at, toScreen));
      }
    }
  }

  paintGround(pen, toScreen, onScreen) {
    const { colours } = this.content;
    const { contaminant, layer, shown, variable } = this.state;
    const outlines = contaminant.outlines[layer];
    if (variable === "dig") {
      for (const [zone, rings] of Object.entries(outlines)) {
        pen.fillStyle = colours[zone];
        pen.fill(onScreen(rings), "evenodd");
      }
    }
    this.paintSquares(pen, toScreen);
    if (variable !== "dig" && shown.outlines && outlines) {
      for (const zone of ["uncertain", "over"]) {
        drawOutline(pen, zone, onScreen(outlines[zone]), colours);
      }
    }
  }

  paintSquares(pen, toScreen) {
    const { a, b, c, d, e, f } = toScreen.multiply(this.state.cells.toPlane);
    pen.save();
    pen.transform(a, b, c, d, e, f);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(this.squares, 0, 0);
    pen.restore();
  }

  paintSamples(pen, toScreen) {
    const samples = samplesShown(this.state);
    const size = this.map.getSize();
    // Symbols shrink where they would hide the map. The plane is about 700 units wide.
    const spacing = (700 * toScreen.a) / Math.sqrt(samples.length);
    const radius = Math.min(Math.max(spacing / 10, 1.3), 5.5);
    for (const kind of Object.keys(SAMPLE_KINDS)) {
      for (const sample of samples.filter((one) => kindOf(one, this.state.limit) === kind)) {
        const { x, y } = moved(sample.at, toScreen);
        const isInView = x > -10 && y > -10 && x < size.x + 10 && y < size.y + 10;
        if (isInView) drawSample(pen, kind, { x, y }, radius, this.content.colours);
      }
    }
  }
}

/** The matrix from the plane to pixels within the map's frame. */
function planeToScreen(map) {
  const scale = map.options.crs.scale(map.getZoom());
  const origin = map.latLngToContainerPoint([0, 0]);
  return new DOMMatrix([scale, 0, 0, -scale, origin.x, origin.y]);
}

function moved([x, y], { a, b, c, d, e, f }) {
  return { x: a * x + c * y + e, y: b * x + d * y + f };
}
