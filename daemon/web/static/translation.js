// Chooses the page's language, and translates its texts with the catalogues that the server has.
//
// The functions are those of core/translation.py, with the placeholders' values in an object. For Babel to extract a
// text, it must be a literal, and its call must stand neither in a template string nor among another one's arguments.

import catalogues from "./catalogues.js";
import { byId, el } from "./elements.js";
import { recall, remember } from "./storage.js";

const ENGLISH = "en";
// gettext puts this between a message's context and its English, to make its key.
const CONTEXT_SEPARATOR = "\u0004";
const PLACEHOLDER = /\{(\w+)\}/g;
// Beyond the counts that a catalogue lists, plural forms repeat with each hundred.
const PLURAL_PERIOD = 100;
// gettext has no rule for fractions. In English and Russian they take the same form as this count.
const COUNT_LIKE_A_FRACTION = 2;

/** A catalogue's name as browsers write it: "pt_BR" is "pt-BR". */
const asTag = (language) => language.replaceAll("_", "-");

function findCatalogue(language) {
  const wanted = asTag(language ?? "").toLowerCase();
  return catalogues.find((each) => asTag(each.language).toLowerCase() === wanted);
}

const english = findCatalogue(ENGLISH);
const languageInAddress = new URLSearchParams(location.search).get("lang");
const viewersChoice = findCatalogue(languageInAddress) ?? findCatalogue(recall("language"));
const browsersChoice = findCatalogue(navigator.language) ?? findCatalogue(navigator.language.split("-")[0]);

let catalogue = viewersChoice ?? browsersChoice ?? english;
let catalogueOfControl = null;

/** The page's language, as `Intl` takes it. */
export const languageTag = () => asTag(catalogue.language);

/**
 * Settles the page's language, now that the server's is known, and sets up the control #language.
 * The viewer's choice comes first, then the server's, then the browser's.
 * English is the server's default, and so does not count as its choice.
 */
export function settleLanguage(serversLanguage) {
  if (!viewersChoice && serversLanguage !== ENGLISH) {
    catalogue = findCatalogue(serversLanguage) ?? catalogue;
  }
  if (catalogue === catalogueOfControl) return;
  catalogueOfControl = catalogue;
  document.documentElement.lang = languageTag();
  byId("language").replaceWith(languageControl());
}

/** With one other language, a button that switches to it at a tap. With more, a list of them all. */
function languageControl() {
  const others = catalogues.filter((each) => each !== catalogue);
  if (others.length === 1) {
    const [other] = others;
    return el("button", { id: "language", onclick: () => switchTo(other.language) }, other.name);
  }
  const options = catalogues.map((each) => el("option", { value: each.language }, each.name));
  const list = el("select", { id: "language", ariaLabel: pgettext("page", "Language") }, options);
  list.value = catalogue.language;
  list.onchange = () => switchTo(list.value);
  return list;
}

function switchTo(language) {
  remember("language", language);
  const url = new URL(location);
  url.searchParams.set("lang", language);
  location.replace(url);
}

/** The message of an alert, or of anything else that has `messages`, in the page's language or else in English. */
export function messageOf({ messages, message }) {
  return messages?.[catalogue.language] || messages?.[ENGLISH] || message;
}

/** Translates a text, and fills in its placeholders, such as {name}, from `values`. */
export function _(template, values = {}) {
  return translate(template, 0, template, values);
}

/** The same, for an English text that is translated differently according to `context`. */
export function pgettext(context, template, values = {}) {
  return translate(context + CONTEXT_SEPARATOR + template, 0, template, values);
}

/** The same, for a text whose form depends on a number. That number fills the placeholder {count}. */
export function ngettext(singular, plural, count, values = {}) {
  return translatePlural(singular, singular, plural, count, values);
}

/** The same, with both a context and a number. */
export function npgettext(context, singular, plural, count, values = {}) {
  return translatePlural(context + CONTEXT_SEPARATOR + singular, singular, plural, count, values);
}

function translatePlural(key, singular, plural, count, values) {
  const englishTemplate = count === 1 ? singular : plural;
  return translate(key, pluralForm(count), englishTemplate, { count, ...values });
}

function pluralForm(count) {
  const whole = Number.isInteger(count) ? Math.abs(count) : COUNT_LIKE_A_FRACTION;
  return catalogue.pluralForms[whole] ?? catalogue.pluralForms[PLURAL_PERIOD + (whole % PLURAL_PERIOD)];
}

/** A text stays in English if the catalogue lacks it, or has a slip in one of its placeholders. */
function translate(key, form, englishTemplate, values) {
  const translated = catalogue.messages[key]?.[form];
  const isUsable = translated && [...translated.matchAll(PLACEHOLDER)].every(([, name]) => Object.hasOwn(values, name));
  const template = isUsable ? translated : englishTemplate;
  return template.replace(PLACEHOLDER, (placeholder, name) => values[name]);
}
