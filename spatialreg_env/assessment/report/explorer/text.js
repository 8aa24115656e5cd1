// Numbers and words, written as the rest of the report writes them.
// Nothing in these scripts is ever parsed as HTML, so users' text stays text.

const THIN_SPACE = "\u202f";
// More digits than these are the noise of floating point, as after a change of unit.
const MOST_DIGITS = 12;

/** The part of explorer.html that has this name. */
function part(name) {
  return document.getElementById(`explorer-${name}`);
}

/** A new element, which holds texts and other elements. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** A phrase with its fields filled in. Braces within a field's value are left alone. */
function fill(phrase, fields) {
  return phrase.replace(/\{(\w+)\}/g, (_, name) => fields[name]);
}

/** A number with a decimal point, and spaces between thousands. */
function figure(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size >= 1e12) return rounded.toExponential();
  if (size < 1e4) return String(rounded);
  return String(rounded).replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, THIN_SPACE));
}

/** A number with so many digits, or as many more as keep it on its side of a limit. */
function besideLimit(value, limit, digits = 3) {
  if (limit === null) return figure(value, digits);
  const side = (shown) => Math.sign(value.toPrecision(shown) - limit.toPrecision(MOST_DIGITS));
  let enough = digits;
  while (enough < MOST_DIGITS && side(enough) !== side(MOST_DIGITS)) enough++;
  return figure(value, enough);
}

function withUnit(text, unit) {
  return unit ? `${text}\u00a0${unit}` : text;
}

function limitText(limit, contaminant) {
  return withUnit(figure(limit, MOST_DIGITS), contaminant.unit);
}

/** A chance that is never rounded to nothing or to everything. */
function percent(chance) {
  let amount = (100 * chance).toFixed(chance < 0.095 || chance > 0.99 ? 1 : 0);
  if (chance < 0.0005) amount = "<0.1";
  if (chance >= 0.9995) amount = ">99.9";
  return `${amount}${THIN_SPACE}%`;
}

/** An interpolated chance, which does not deserve a decimal. */
function roughPercent(chance, words) {
  if (chance < 0.01) return `<1${THIN_SPACE}%`;
  if (chance > 0.99) return `>99${THIN_SPACE}%`;
  return fill(words.about, { number: `${Math.round(100 * chance)}${THIN_SPACE}%` });
}

/** A number with a decimal point or comma. NaN for any other text, such as "1,500", which may mean
 * two things.
 */
function readNumber(text) {
  const bare = text.replace(/\s/g, "");
  const isNumber = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(bare);
  const isAmbiguous = /^[+-]?[1-9]\d{0,2},\d{3}$/.test(bare);
  return isNumber && !isAmbiguous ? Number(bare.replace(",", ".")) : NaN;
}
