// What the reader has chosen, and the controls that change it.

const LAYERS = ["samples", "outlines", "sites", "zones"];

class Explorer {
  constructor(content) {
    this.content = content;
    // Each contaminant keeps the limit that the reader last gave it.
    this.limits = new Map(content.contaminants.map((one) => [one, one.limit]));
    this.state = { layer: 0, variable: "chance", shown: {} };
    this.chooseContaminant(0);
    for (const layer of LAYERS) this.state.shown[layer] = part(layer).checked;

    this.map = makeMap(part("map"), content);
    this.painter = new Painter(this.map, content, this.state);
    this.inspector = new Inspector(this.map, content, this.state);
    this.limitControl = new LimitControl(content.words, this.state, (limit) => {
      this.chooseLimit(limit);
      this.show();
    });
    offer(part("contaminant"), content.contaminants.map((one) => one.name));
    offer(part("depth"), this.state.contaminant.layers);
    this.listen();
    this.show();
  }

  listen() {
    const { state } = this;
    const on = (name, change) =>
      part(name).addEventListener("change", (event) => {
        change(event.target);
        this.show();
      });
    on("contaminant", (select) => {
      this.map.closePopup();
      this.chooseContaminant(select.selectedIndex);
    });
    on("depth", (select) => (state.layer = select.selectedIndex));
    for (const variable of ["mean", "dig"]) on(variable, () => (state.variable = variable));
    // Without a limit so far, the chance starts at the one where the slider rests.
    on("chance", () =>
      this.chooseLimit(state.limit ?? state.contaminant.stops[part("slider").valueAsNumber]),
    );
    for (const layer of LAYERS) on(layer, (box) => (state.shown[layer] = box.checked));
  }

  chooseContaminant(position) {
    const contaminant = this.content.contaminants[position];
    const limit = this.limits.get(contaminant);
    const cells = new Cells(contaminant.cells, contaminant.limit);
    Object.assign(this.state, { contaminant, cells, limit });
    const lacksOutlines = this.state.variable === "dig" && contaminant.limit === null;
    if (limit === null || lacksOutlines) this.state.variable = "mean";
  }

  chooseLimit(limit) {
    this.limits.set(this.state.contaminant, limit);
    Object.assign(this.state, { limit, variable: limit === null ? "mean" : "chance" });
  }

  show() {
    const { content, state } = this;
    part(state.variable).checked = true;
    const hasOutlines = state.contaminant.limit !== null;
    part("dig").closest("label").hidden = !hasOutlines;
    part("outlines").closest("div").hidden = !hasOutlines || state.variable === "dig";
    part("zones").closest("div").hidden = content.zones.length === 0;
    part("notes").textContent = [...content.notes, ...state.contaminant.notes].join(" ");
    this.limitControl.show();
    showLegend(content, state);
    this.painter.recolour();
    this.inspector.refresh();
  }
}

/** Fill a selector, which shows only if there is a choice. */
function offer(select, labels) {
  select.replaceChildren(...labels.map((label) => new Option(label)));
  select.parentNode.hidden = labels.length < 2;
}

const section = document.getElementById("explorer");
try {
  section.hidden = false;
  // Tests reach the running map through its section.
  section.explorer = new Explorer(JSON.parse(part("content").textContent));
} catch (error) {
  // A browser that cannot draw this map still has the static ones.
  section.hidden = true;
  throw error;
}
