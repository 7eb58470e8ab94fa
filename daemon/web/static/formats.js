// Writes numbers, amounts of usage and times in the page's language.

import { languageTag, npgettext, pgettext } from "./translation.js";

/** What is shown in place of a value that is not known. */
export const NO_VALUE = "—";

// As many significant digits as a double holds for certain.
const ALL_DIGITS = 15;
// Keeps a product such as 1000 × 0.973 from falling just under the whole number that it stands for.
const ROUNDING_SLACK = 1e-9;

const SECONDS_IN_MINUTE = 60;
const SECONDS_IN_HOUR = 3600;
const SECONDS_IN_DAY = 86400;

// Making a formatter is slow, so each is kept.
const numberFormats = new Map();

function format(value, options) {
  if (value == null) return NO_VALUE;
  const key = languageTag() + JSON.stringify(options);
  if (!numberFormats.has(key)) {
    numberFormats.set(key, new Intl.NumberFormat(languageTag(), options));
  }
  return numberFormats.get(key).format(value).replace("-", "−");
}

/** A number to so many significant digits. Its whole part is always given in full. */
export function number(value, digits = 4) {
  const isLong = Math.abs(value) >= 10 ** digits;
  return format(value, isLong ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

/** A count or a setting, with all its digits. */
export const exact = (value) => number(value, ALL_DIGITS);

/** A probability to three places, rounded down so that it never shows as certain, or as over a limit it is under. */
export function probability(value) {
  if (value == null) return NO_VALUE;
  const thousandths = Math.min(Math.floor(1000 * value + ROUNDING_SLACK), 999);
  return format(thousandths / 1000, { minimumFractionDigits: 3 });
}

/** The language's decimal mark, and then its separator of thousands. */
export function separators() {
  const parts = new Intl.NumberFormat(languageTag()).formatToParts(1_000_000.5);
  const mark = (type) => parts.find((part) => part.type === type)?.value ?? "";
  return mark("decimal") + mark("group");
}

// The names by which a config or a table may count usage in parts.
const NAMES_OF_PARTS = ["part", "piece", "деталь"];

const partsWord = (count) => npgettext("usage unit", "part", "parts", count);

// For each name of a unit of usage that is known, a function that gives its word after a count.
const USAGE_UNITS = new Map([
  ...NAMES_OF_PARTS.map((name) => [name, partsWord]),
  ["cut", (count) => npgettext("usage unit", "cut", "cuts", count)],
  ["cycle", (count) => npgettext("usage unit", "cycle", "cycles", count)],
  ["hour", (count) => npgettext("usage unit", "hour", "hours", count)],
  ["minute", (count) => npgettext("usage unit", "minute", "minutes", count)],
  ["window", (count) => npgettext("usage unit", "window", "windows", count)],
]);

/** The word for a unit of usage after `count`. A column's name that is no known word stays as it is. */
export function usageUnit(count, unit) {
  if (unit == null) return "";
  const name = unit.toLowerCase();
  const wordAfter = USAGE_UNITS.get(name) ?? USAGE_UNITS.get(name.replace(/s$/, ""));
  return wordAfter ? wordAfter(count) : unit;
}

/** Rounds to a whole number, or to two digits if that would be too coarse. */
function roundUsage(amount) {
  return amount >= 2 ? Math.round(amount) : Number(amount.toPrecision(2));
}

/** An amount of usage with its unit, as "21 parts". */
export function usage(amount, unit) {
  const isInParts = NAMES_OF_PARTS.includes(unit?.toLowerCase());
  const count = isInParts ? Math.round(amount) : roundUsage(amount);
  return `${number(count)} ${usageUnit(count, unit)}`;
}

/** The 5 and 95 % points of the usage left, from a parameter's state or a cell's summary. */
export function usageRange({ usage_left_p05: low, usage_left_p95: high }) {
  if (low == null) return "";
  const least = number(roundUsage(low));
  if (high == null) return pgettext("page", "{least} or more", { least });
  return `${least}–${number(roundUsage(high))}`;
}

/** A length of time, in the largest unit of which it has at least two. */
export function duration(seconds) {
  const inUnitsOf = (unitSeconds) => ({ amount: number(Math.round(Math.max(seconds, 0) / unitSeconds)) });
  if (seconds >= 2 * SECONDS_IN_DAY) return pgettext("duration", "{amount} days", inUnitsOf(SECONDS_IN_DAY));
  if (seconds >= 2 * SECONDS_IN_HOUR) return pgettext("duration", "{amount} h", inUnitsOf(SECONDS_IN_HOUR));
  if (seconds >= 2 * SECONDS_IN_MINUTE) return pgettext("duration", "{amount} min", inUnitsOf(SECONDS_IN_MINUTE));
  return pgettext("duration", "{amount} s", inUnitsOf(1));
}

/** A date and a time of day, in the viewer's time zone. English has the day first and a 24-hour clock. */
export function dateAndTime(time) {
  const locale = languageTag() === "en" ? "en-GB" : languageTag();
  return new Date(time).toLocaleString(locale, { dateStyle: "medium", timeStyle: "medium" });
}
