// The test stand's card, and its stop button in the top bar.

import { actionButton, figureList } from "./cell-common.js";
import { badge } from "./conditions.js";
import { byId, el, fill } from "./elements.js";
import { duration, number } from "./formats.js";
import { _, messageOf, pgettext } from "./translation.js";

export function showStand(state) {
  const { stand } = state;
  byId("stand").hidden = !stand;
  fill(byId("stop"), stand && actionButton(state, "stop"));
  if (!stand) return;
  const motion = stand.state === "moving" ? stand.motion : null;
  const title = el("h2", pgettext("stand card", "Test stand"));
  fill(
    byId("stand"),
    el("div.heading", title, stateBadge(stand.state), stand.messages && el("span", messageOf(stand))),
    figureList(standFigures(stand, motion)),
    loadNote(state),
    motion?.duration_s && el("progress", { max: motion.duration_s, value: motion.elapsed_s }),
  );
}

function stateBadge(standState) {
  const badges = {
    idle: badge("fine", pgettext("stand card", "At rest")),
    moving: badge("warning", pgettext("stand card", "Moving")),
    fault: badge("alarm", pgettext("stand card", "Fault")),
    offline: badge("alarm", pgettext("stand card", "Not connected")),
  };
  return badges[standState];
}

function standFigures(stand, motion) {
  const figures = [...Object.entries(stand.axes).map(axisFigure), ...Object.entries(stand.sensors).map(sensorFigure)];
  if (motion?.steps) {
    figures.push({
      name: pgettext("stand card", "Step"),
      value: `${motion.step} / ${motion.steps}`,
      remark: duration(motion.elapsed_s),
    });
  }
  return figures;
}

function axisFigure([axis, { position_mm: positionMm, speed_mm_s: speedMmS }]) {
  const names = { slide: pgettext("stand card", "Slide"), press: pgettext("stand card", "Press") };
  const toNearestMicrometre = Number(positionMm.toFixed(3));
  const positionUnit = pgettext("unit", "mm");
  const speedUnit = pgettext("unit", "mm/s");
  return {
    name: names[axis] ?? axis,
    value: `${number(toNearestMicrometre, 6)} ${positionUnit}`,
    remark: `${number(speedMmS, 3)} ${speedUnit}`,
  };
}

function sensorFigure([role, reading]) {
  const sensors = {
    load: { name: pgettext("stand card", "Load"), unit: pgettext("unit", "N") },
    friction: { name: pgettext("stand card", "Friction"), unit: pgettext("unit", "N") },
    approach: { name: pgettext("stand card", "Approach"), unit: pgettext("unit", "µm") },
    temperature: { name: pgettext("stand card", "Temperature"), unit: "°C" },
  };
  const { name, unit } = sensors[role] ?? { name: role, unit: "" };
  return { name, value: `${number(reading, 3)} ${unit}` };
}

/** Tells of a load that is on, with the button that takes it off if the page may move the stand. */
function loadNote(state) {
  const { load, phase, remote_start: mayMove } = state.stand;
  if (!load?.messages && !load?.held_n) return null;
  const text = load.messages
    ? messageOf(load)
    : _("A load of {load} N is held, as a jog asked.", { load: number(load.held_n, 3) });
  const mayUnload = mayMove && phase === "at_rest";
  return el("div.heading", el("span", text), mayUnload && actionButton(state, "unload"));
}
