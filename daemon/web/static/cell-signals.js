// The tab Signals: the last seconds of each channel, and the latest profile of each stylus.

import { drawProfile } from "./cell-charts.js";
import { ageInSeconds, ago, figureList } from "./cell-common.js";
import { badge } from "./conditions.js";
import { byId, el, fill } from "./elements.js";
import { number } from "./formats.js";
import { get } from "./polling.js";
import { pgettext } from "./translation.js";

// A channel counts as dead once it has been silent for as long as its sparkline spans.
const DEAD_AFTER_S = 10;
const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
// A sparkline's own coordinates, which are stretched to fit its card.
const SPARKLINE_WIDTH = 1000;
const SPARKLINE_HEIGHT = 100;

// The profiles' cards by their devices' names. They outlive an update, since a chart is slow to draw.
const profileCards = new Map();
let isLoading = false;

export async function showSignals(state) {
  if (isLoading) return;
  isLoading = true;
  const [signalsAnswer, profilesAnswer] = await Promise.all([get("api/signals"), get("api/profiles")]);
  isLoading = false;
  if (!signalsAnswer || !profilesAnswer || byId("signals").hidden) return;

  const channelCards = Object.entries(state.channels).map(([name, channel]) =>
    channelCard(name, channel, signalsAnswer.signals[name], state));
  fill(byId("channels"), channelCards);
  for (const [device, profile] of Object.entries(profilesAnswer.profiles)) {
    showProfile(device, profile, state);
  }
}

/** In `signal`, the seconds count back from the last sample, and a gap is a null among the values. */
function channelCard(name, channel, signal, state) {
  const seconds = signal?.seconds ?? [];
  const values = signal?.value ?? [];
  const known = values.filter((value) => value != null);
  const low = Math.min(...known);
  const high = Math.max(...known);
  const isDead = !channel.time || ageInSeconds(channel.time, state) > DEAD_AFTER_S;
  const reading = isDead ? silenceBadge(channel, state) : el("strong", `${number(channel.value)} ${channel.unit}`);
  return el(
    isDead ? "div.card.dead" : "div.card",
    el("div.heading", el("h3", name), reading),
    sparkline(seconds, values, low, high),
    known.length > 0 && rangeNote(low, high, channel.unit, -seconds[0]),
  );
}

function silenceBadge(channel, state) {
  return badge("warning", channel.time ? ago(channel.time, state) : pgettext("page", "No data"));
}

function rangeNote(low, high, unit, spanS) {
  const values = { low: number(low), high: number(high), unit, seconds: number(spanS, 2) };
  return el("p.muted", pgettext("page", "{low} … {high} {unit} in {seconds} s", values));
}

/** A small chart with no axes. Its line breaks at each gap, and a constant signal runs along its middle. */
function sparkline(seconds, values, low, high) {
  const earliestS = seconds[0] || 1;
  const commands = values.map((value, index) => {
    if (value == null) return "";
    const x = SPARKLINE_WIDTH - (SPARKLINE_WIDTH * seconds[index]) / earliestS;
    const y = high > low ? (SPARKLINE_HEIGHT * (high - value)) / (high - low) : SPARKLINE_HEIGHT / 2;
    const moveOrLine = values[index - 1] == null ? "M" : "L";
    return `${moveOrLine}${x.toFixed(1)} ${y.toFixed(1)}`;
  });
  const path = document.createElementNS(SVG_NAMESPACE, "path");
  path.setAttribute("d", commands.join(""));
  const svg = document.createElementNS(SVG_NAMESPACE, "svg");
  svg.setAttribute("viewBox", `0 0 ${SPARKLINE_WIDTH} ${SPARKLINE_HEIGHT}`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.append(path);
  return svg;
}

function showProfile(device, profile, state) {
  const card = profileCard(device);
  const title = el("h2", pgettext("page", "Latest profile"));
  const origin = el("span.muted", `${device} · ${ago(profile.time, state)}`);
  fill(card.head, el("div.heading", title, origin), figureList(profileFigures(profile)));
  if (card.drawnTime !== profile.time) {
    drawProfile(card.chart, profile);
    card.drawnTime = profile.time;
  }
}

/** The card of a device's profile, which is added to the page when it is first asked for. */
function profileCard(device) {
  if (!profileCards.has(device)) {
    const card = { head: el("div"), chart: el("div.chart"), drawnTime: null };
    profileCards.set(device, card);
    byId("profiles").append(el("article.card", card.head, card.chart));
  }
  return profileCards.get(device);
}

function profileFigures(profile) {
  const micrometres = pgettext("unit", "µm");
  const millimetres = pgettext("unit", "mm");
  const figures = Object.entries(profile.figures).map(([name, value]) =>
    ({ name, value: `${number(value, 3)} ${micrometres}` }));
  if (profile.cutoff_mm) {
    figures.push({ name: pgettext("page", "Cut-off"), value: `${number(profile.cutoff_mm)} ${millimetres}` });
  }
  return figures;
}
