// The colour scale, and the key to each kind of symbol that is on the map.

const KEY_SIZE = 18;
const KEY_CENTRE = { x: KEY_SIZE / 2, y: KEY_SIZE / 2 };

function showLegend(content, state) {
  const { words, colours } = content;
  const { cells, contaminant, layer, variable } = state;
  const isDig = variable === "dig";
  const patches = isDig ? ["over", "uncertain", "clean"] : [];
  if (cells.grey.length) patches.push("grey");
  const title = [titleOfColours(words, state), contaminant.layers[layer]].filter(Boolean).join(", ");
  part("colours").replaceChildren(
    element("b", "", title),
    ...(isDig ? [] : colourScale(content.palettes, state)),
    element("ul", "explorer-key", ...patches.map((name) => patchKey(words[name], colours[name]))),
  );
  const keys = {
    samples: sampleKeys(content, state),
    outlines: outlineKeys(content, state),
    sites: [key(words.site, (pen) => drawSite(pen, "1", KEY_CENTRE))],
    zones: [key(words.zone, (pen) => drawZone(pen, keyBox(), colours))],
  };
  for (const [name, lines] of Object.entries(keys)) {
    part(`${name}-key`).replaceChildren(...(state.shown[name] ? lines : []));
  }
}

function titleOfColours(words, { contaminant, limit, variable }) {
  const { name, unit } = contaminant;
  if (variable === "mean") return fill(words.meanTitle, { name }) + (unit ? ` (${unit})` : "");
  if (variable === "dig") return `${titleOfOutlines(words, contaminant)}: ${name}`;
  return fill(words.chanceTitle, { name, limit: limitText(limit, contaminant) });
}

/** It names the report's own limit, wherever the slider is. */
function titleOfOutlines(words, contaminant) {
  return fill(words.outlinesAt, { limit: limitText(contaminant.limit, contaminant) });
}

function colourScale(palettes, { contaminant: { scale }, variable }) {
  const ticks =
    variable === "chance"
      ? [0, 25, 50, 75, 100].map((tick) => [tick / 100, `${tick}${THIN_SPACE}%`])
      : scale.ticks.map((tick) => [shareOfScale(tick, scale), figure(tick, 8)]);
  const ramp = element("div", "explorer-ramp");
  const shades = palettes[variable].map((colour) => `rgb(${colour})`);
  ramp.style.background = `linear-gradient(to right, ${shades})`;
  const labels = ticks.map(([share, text]) => {
    const label = element("span", "", text);
    label.style.left = `${100 * share}%`;
    return label;
  });
  return [ramp, element("div", "explorer-ticks", ...labels)];
}

function patchKey(label, colour) {
  return key(label, (pen) => {
    pen.fillStyle = colour;
    pen.fill(keyBox());
  });
}

function sampleKeys({ words, colours }, state) {
  const limit = state.limit === null ? null : limitText(state.limit, state.contaminant);
  const labels = {
    over: `${words.sample} > ${limit}`,
    under: limit === null ? words.sample : `${words.sample} ≤ ${limit}`,
    nonDetect: words.nonDetect,
    overRange: words.overRange,
    overRangeAndLimit: `${words.overRange}, >\u00a0${limit}`,
  };
  const present = new Set(samplesShown(state).map((sample) => kindOf(sample, state.limit)));
  return Object.entries(labels)
    .filter(([kind]) => present.has(kind))
    .map(([kind, label]) => key(label, (pen) => drawSample(pen, kind, KEY_CENTRE, 4.5, colours)));
}

function outlineKeys({ words, colours }, { contaminant }) {
  if (contaminant.limit === null) return [];
  return [
    element("li", "", titleOfOutlines(words, contaminant)),
    key(words.over, (pen) => drawOutline(pen, "over", keyBox(), colours)),
    key(words.uncertain, (pen) => drawOutline(pen, "uncertain", keyBox(), colours)),
    key(words.clean, (pen) => drawLine(pen, keyBox(), "#9aa5b1", 1, "white")),
  ];
}

/** A line of the legend, whose symbol `draw` paints. */
function key(label, draw) {
  const sharpness = Math.ceil(window.devicePixelRatio);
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
