// The cells of a map, and their chance of exceeding any limit. ladder.py explains the method.

function unpacked(text, ArrayType) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < letters.length; i++) bytes[i] = letters.charCodeAt(i);
  return new ArrayType(bytes.buffer);
}

/** The standard normal distribution function, to 1e-7 (Abramowitz and Stegun, 26.2.17). */
function normalBelow(score) {
  const t = 1 / (1 + 0.2316419 * Math.abs(score));
  const series =
    t * (0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
  const tail = (series * Math.exp((-score * score) / 2)) / Math.sqrt(2 * Math.PI);
  return score < 0 ? tail : 1 - tail;
}

/** Squares are numbered through layers, rows and columns. Each coloured one shows a cell. */
class Cells {
  constructor(given, ownLimit) {
    [, this.rows, this.columns] = given.shape;
    this.isThinned = given.isThinned;
    this.toPlane = new DOMMatrix(given.toPlane);
    this.coloured = unpacked(given.coloured, Int32Array);
    this.grey = unpacked(given.grey, Int32Array);
    this.firstPlace = given.firstPlace;
    this.figures = {};
    for (const [name, text] of Object.entries(given.floats)) {
      this.figures[name] = unpacked(text, Float32Array);
    }
    this.ownLimit = ownLimit;
    this.origin = given.origin;
    this.rungs = given.rungs;
    this.scores = unpacked(given.scores, Int16Array);
    this.scoreStep = given.scoreStep;
  }

  /** The number of the square at a point of the plane, or -1. */
  squareAt([x, y], layer) {
    const point = this.toPlane.inverse().transformPoint({ x, y });
    const [row, column] = [Math.floor(point.y), Math.floor(point.x)];
    const isInside = row >= 0 && row < this.rows && column >= 0 && column < this.columns;
    return isInside ? (layer * this.rows + row) * this.columns + column : -1;
  }

  /** A cell's centre in the samples' own coordinates. */
  place(cell) {
    return [this.firstPlace[0] + this.figures.x[cell], this.firstPlace[1] + this.figures.y[cell]];
  }

  /** At the report's own limit this is the report's own figure. */
  chance(cell, limit) {
    if (this.ownLimit === null) return this.interpolatedChance(cell, limit);
    const own = this.figures.p_exceed[cell];
    if (limit === this.ownLimit) return own;
    // A higher limit is never more likely to be exceeded, however near it is.
    const bound = limit > this.ownLimit ? Math.min : Math.max;
    return bound(own, this.interpolatedChance(cell, limit));
  }

  interpolatedChance(cell, limit) {
    const { rungs, figures } = this;
    const rung = (Math.log(limit - this.origin) - figures.centre[cell]) / figures.halfWidth[cell];
    let gap = 0;
    while (gap < rungs.length - 2 && rung > rungs[gap + 1]) gap++;
    const along = Math.min(Math.max((rung - rungs[gap]) / (rungs[gap + 1] - rungs[gap]), 0), 1);
    const below = this.scores[gap * this.coloured.length + cell];
    const above = this.scores[(gap + 1) * this.coloured.length + cell];
    return normalBelow(this.scoreStep * (below + along * (above - below)));
  }
}

/** Where a concentration lies on its colour scale, from 0 to 1. */
function shareOfScale(value, { low, high, isLog }) {
  return isLog ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}
