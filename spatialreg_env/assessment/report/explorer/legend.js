// The colour scale, and the key to each kind of symbol that is on the map.

const KEY_SIZE = 18;
const KEY_CENTRE = { x: KEY_SIZE / 2, y: KEY_SIZE / 2 };

function showLegend(content, state) {
  part("colours").replaceChildren(...colourScale(content, state));
  const keys = {
    samples: sampleKeys(content, state),
    outlines: outlineKeys(content, state),
    sites: [key(content.words.site, (pen) => drawSite(pen, "1", KEY_CENTRE))],
  };
  for (const [layer, lines] of Object.entries(keys)) {
    part(`${layer}-key`).replaceChildren(...(state.shown[layer] ? lines : []));
  }
}

function colourScale({ words, palettes, colours }, { cells, contaminant, layer, limit, variable }) {
  const { name, unit, scale } = contaminant;
  let title, ticks;
  if (variable === "chance") {
    title = fill(words.chanceTitle, { name, limit: limitText(limit, contaminant) });
    ticks = [0, 25, 50, 75, 100].map((tick) => [tick / 100, `${tick}${THIN_SPACE}%`]);
  } else {
    title = fill(words.meanTitle, { name }) + (unit ? ` (${unit})` : "");
    ticks = scale.ticks.map((tick) => [shareOfScale(tick, scale), figure(tick, 8)]);
  }
  if (contaminant.layers.length) title += `, ${contaminant.layers[layer]}`;

  const ramp = element("div", "explorer-ramp");
  const shades = palettes[variable].map((colour) => `rgb(${colour})`);
  ramp.style.background = `linear-gradient(to right, ${shades})`;
  const labels = ticks.map(([share, text]) => {
    const label = element("span", "", text);
    label.style.left = `${100 * share}%`;
    return label;
  });
  const parts = [element("b", "", title), ramp, element("div", "explorer-ticks", ...labels)];
  if (cells.grey.length) {
    const grey = key(words.grey, (pen) => {
      pen.fillStyle = colours.grey;
      pen.fill(keyBox());
    });
    parts.push(element("ul", "explorer-key", grey));
  }
  return parts;
}

function sampleKeys({ words, colours }, state) {
  const limit = state.limit === null ? null : limitText(state.limit, state.contaminant);
  const labels = {
    over: `${words.sample} > ${limit}`,
    under: limit === null ? words.sample : `${words.sample} ≤ ${limit}`,
    nonDetect: words.nonDetect,
    overRange: words.overRange,
    overRangeAndLimit: `${words.overRange}, > ${limit}`,
  };
  const present = new Set(samplesShown(state).map((sample) => kindOf(sample, state.limit)));
  return Object.entries(labels)
    .filter(([kind]) => present.has(kind))
    .map(([kind, label]) => key(label, (pen) => drawSample(pen, kind, KEY_CENTRE, 4.5, colours)));
}

function outlineKeys({ words, colours }, { contaminant }) {
  if (contaminant.limit === null) return [];
  const title = fill(words.outlinesAt, { limit: limitText(contaminant.limit, contaminant) });
  return [
    element("li", "", title),
    key(words.over, (pen) => drawOutline(pen, "over", keyBox(), colours)),
    key(words.uncertain, (pen) => drawOutline(pen, "uncertain", keyBox(), colours)),
    key(words.clean, (pen) => drawLine(pen, keyBox(), colours.ink, 0.6, "white")),
  ];
}

/** A line of the legend, whose symbol `draw` paints. */
function key(label, draw) {
  const sharpness = 3;
  const symbol = document.createElement("canvas");
  symbol.width = symbol.height = KEY_SIZE * sharpness;
  const pen = symbol.getContext("2d");
  pen.scale(sharpness, sharpness);
  draw(pen);
  return element("li", "", symbol, label);
}

function keyBox() {
  const box = new Path2D();
  box.rect(2, 2, KEY_SIZE - 4, KEY_SIZE - 4);
  return box;
}
