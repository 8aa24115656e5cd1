// The slider and the box that move the limit, and the words that say what it does not change.

class LimitControl {
  /** `choose` is called with each limit that the reader picks. */
  constructor(words, state, choose) {
    Object.assign(this, { words, state });
    const [slider, box] = [part("slider"), part("number")];
    slider.addEventListener("input", () => choose(state.contaminant.stops[slider.valueAsNumber]));
    box.addEventListener("change", () => {
      const limit = readNumber(box.value);
      if (box.value.trim() === "") choose(state.contaminant.limit);
      else if (Number.isFinite(limit) && limit > state.contaminant.lowestLimit) choose(limit);
      else this.refuse();
    });
    part("reset").addEventListener("click", () => {
      choose(state.contaminant.limit);
      // The button is gone now, and the keyboard would lose its place.
      slider.focus();
    });
  }

  show() {
    const { words } = this;
    const { contaminant, limit } = this.state;
    const { name, stops, limit: ownLimit } = contaminant;
    const [slider, box, reset] = [part("slider"), part("number"), part("reset")];
    const position = limit === null ? stops.length >> 1 : stops.findIndex((stop) => stop >= limit);
    slider.max = stops.length - 1;
    slider.value = position < 0 ? slider.max : position;
    slider.setAttribute("aria-valuetext", limit === null ? "–" : limitText(limit, contaminant));
    box.value = limit ?? "";
    // The decimal keypad of some phones has no minus sign.
    box.inputMode = contaminant.lowestLimit < 0 ? "text" : "decimal";
    box.setAttribute("aria-invalid", false);
    part("unit").textContent = contaminant.unit;

    reset.hidden = ownLimit === null || limit === ownLimit;
    if (ownLimit === null) {
      this.tell(fill(words.noLimit, { name }), limit !== null);
    } else {
      const fields = { limit: limitText(ownLimit, contaminant) };
      reset.textContent = fill(words.reset, fields);
      this.tell(reset.hidden ? words.ownLimit : fill(words.movedLimit, fields), !reset.hidden);
    }
  }

  refuse() {
    part("number").setAttribute("aria-invalid", true);
    const number = figure(this.state.contaminant.lowestLimit);
    this.tell(fill(this.words.badLimit, { number }), true);
  }

  tell(text, standsOut) {
    const status = part("status");
    // A screen reader would read the same words again at every step of the slider.
    if (status.textContent !== text) status.textContent = text;
    status.parentNode.classList.toggle("explorer-moved", standsOut);
  }
}
