// The figures of a sample, a next site or a cell.

// In pixels: how near a symbol a click must be. Fingers and arrow keys are less exact.
const MOUSE_REACH = 8;
const ROUGH_REACH = 15;
const NARROW_FRAME = 470;
const MOST_SAMPLES_LISTED = 8;

class Inspector {
  constructor(map, content, state) {
    Object.assign(this, { map, content, state, words: content.words });
    this.popup = L.popup({ minWidth: 215, offset: [0, 2] });
    // A function that describes what was picked, as the state now has it.
    this.describe = null;
    this.probe = document.createElement("canvas").getContext("2d");
    this.listen(map.getContainer());
  }

  listen(frame) {
    const { map } = this;
    let reach = MOUSE_REACH;
    frame.addEventListener("pointerdown", (event) => {
      reach = event.pointerType === "mouse" ? MOUSE_REACH : ROUGH_REACH;
      frame.classList.remove("explorer-by-keys");
    });
    map.on("click", (event) => this.open(event.latlng, reach));
    frame.addEventListener("keyup", (event) => {
      if (!["Control", "Meta", "Shift"].includes(event.key)) frame.classList.add("explorer-by-keys");
    });
    frame.addEventListener("keydown", (event) => {
      if (event.key === "Escape") map.closePopup();
      if (event.target !== frame || !["Enter", " "].includes(event.key)) return;
      event.preventDefault();
      this.open(map.getCenter(), ROUGH_REACH);
    });
    map.on("popupopen", () => {
      frame.classList.add("explorer-has-popup");
      frame.querySelector(".leaflet-popup-close-button").setAttribute("aria-label", this.words.close);
    });
    map.on("popupclose", () => frame.classList.remove("explorer-has-popup"));
  }

  open(spot, reach) {
    const { content, state } = this;
    const point = [spot.lng, spot.lat];
    const within = reach / planeToScreen(this.map).a;
    const site = state.shown.sites && nearest(content.sites, point, within);
    const sample = state.shown.samples && nearest(samplesShown(state), point, within);
    const [x, y] = (site || sample || { at: point }).at;
    if (site) this.describe = () => this.ofSite(site);
    else if (sample) this.describe = () => this.ofSamples(sample);
    else this.describe = () => this.ofCell(point);
    this.fitToFrame();
    this.popup.setLatLng([y, x]).setContent(this.card()).openOn(this.map);
    part("spoken").textContent = this.popup.getContent().innerText;
  }

  /** A pop-up keeps clear of the buttons in the corners. In a narrow frame they make way. */
  fitToFrame() {
    const size = this.map.getSize();
    const isNarrow = size.x < NARROW_FRAME;
    this.map.getContainer().classList.toggle("explorer-narrow", isNarrow);
    L.setOptions(this.popup, {
      maxWidth: Math.min(size.x - 45, 330),
      maxHeight: size.y - 100,
      autoPanPadding: isNarrow ? [5, 5] : [50, 36],
    });
  }

  /** Bring an open pop-up in line with the state. */
  refresh() {
    if (this.popup.isOpen()) this.popup.setContent(this.card());
  }

  card() {
    const { title, rows, remark, place } = this.describe();
    const { content, words } = this;
    const line = ([name, value]) =>
      element("div", "", element("dt", "", name), element("dd", "", value));
    const card = element("div", "explorer-popup", element("b", "", title));
    if (rows.length) card.append(element("dl", "", ...rows.map(line)));
    if (remark) card.append(element("p", "", remark));
    if (place) {
      const [x, y] = place.map((value) => value.toFixed(content.decimals));
      card.append(element("p", "", fill(words.place, { x, y })));
    }
    if (content.isSynthetic) card.append(element("p", "explorer-synthetic", words.synthetic));
    return card;
  }

  /** Every sample at the place of one, such as a whole core. Those of the layer shown are kept if
   * there are too many to list.
   */
  ofSamples({ at, place }) {
    const { words, state } = this;
    const isHere = (sample) => sample.at[0] === at[0] && sample.at[1] === at[1];
    const all = state.contaminant.samples.filter(isHere);
    const highestFirst = samplesShown(state).filter(isHere).sort((a, b) => b.value - a.value);
    const listed = [...new Set([...highestFirst, ...all])].slice(0, MOST_SAMPLES_LISTED);
    if (listed[0].depth) listed.sort((a, b) => a.depth[0] - b.depth[0]);
    const rows = listed.map((sample) => [this.nameOf(sample), this.valueOf(sample)]);
    const others = all.length - listed.length;
    const remark = others > 0 && fill(words.moreSamples, { number: figure(others, 9) });
    return { title: state.contaminant.name, rows, remark, place };
  }

  nameOf({ label, depth }) {
    const row = fill(this.words.row, { name: label });
    if (!depth) return row;
    const ends = [...new Set(depth)].map((end) => figure(end, 6)).join("–");
    const { depthUnit } = this.state.contaminant;
    return element("span", "", withUnit(ends, depthUnit), element("p", "", row));
  }

  valueOf({ value, sign }) {
    const { contaminant, limit } = this.state;
    const amount = withUnit(sign + besideLimit(value, limit, 6), contaminant.unit);
    const kind = { "<": this.words.nonDetect, ">": this.words.overRange }[sign];
    return kind ? element("span", "", amount, element("p", "", kind)) : amount;
  }

  ofSite(site) {
    const { words, state } = this;
    const cell = this.ofCell(site.at);
    const doubtful = site.layer ? [[words.doubtfulLayer, site.layer]] : [];
    return {
      title: `${words.site} ${site.label}`,
      rows: [...doubtful, ...cell.rows],
      remark: site.layer || !cell.place || state.cells.isThinned ? cell.title : null,
      place: site.place,
    };
  }

  ofCell(point) {
    const { words, content } = this;
    const { cells, contaminant, layer, limit } = this.state;
    const square = this.holds(content.boundary, point) ? cells.squareAt(point, layer) : -1;
    const cell = cells.coloured.indexOf(square);
    if (cell < 0) {
      const title = cells.grey.includes(square) ? words.grey : words.noCell;
      return { title, rows: square < 0 ? [] : this.groundAt(point) };
    }

    const { mean, lower, upper } = cells.figures;
    const [expected, low, high] = [mean, lower, upper].map((all) => besideLimit(all[cell], limit));
    const rows = [
      [words.expected, withUnit(expected, contaminant.unit)],
      [words.interval, withUnit(`${low} – ${high}`, contaminant.unit)],
    ];
    if (limit !== null) {
      const chance = cells.chance(cell, limit);
      rows.push([
        fill(words.chance, { limit: limitText(limit, contaminant) }),
        limit === contaminant.limit ? percent(chance) : roughPercent(chance, words),
      ]);
    }
    const subject = [contaminant.name, contaminant.layers[layer]].filter(Boolean).join(", ");
    const title = `${cells.isThinned ? words.highestCell : words.cell}: ${subject}`;
    return { title, rows: [...rows, ...this.groundAt(point)], place: cells.place(cell) };
  }

  /** The outline and the user's zones that a point is in. */
  groundAt(point) {
    const { words, content } = this;
    const { contaminant, layer } = this.state;
    const rows = [];
    for (const [zone, rings] of Object.entries(contaminant.outlines[layer] ?? {})) {
      if (this.holds(rings, point)) rows.push([titleOfOutlines(words, contaminant), words[zone]]);
    }
    for (const zone of content.zones) {
      if (this.holds(zone.rings, point)) rows.push([words.zone, zone.name]);
    }
    return rows;
  }

  holds(rings, [x, y]) {
    return this.probe.isPointInPath(pathOf(rings), x, y, "evenodd");
  }
}

/** The mark that is nearest to a point of the plane, if any is within reach. */
function nearest(marks, [x, y], reach) {
  let [best, least] = [null, reach];
  for (const mark of marks) {
    const distance = Math.hypot(mark.at[0] - x, mark.at[1] - y);
    if (distance < least) [best, least] = [mark, distance];
  }
  return best;
}
