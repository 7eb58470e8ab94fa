// What the stand's card says of a load that is on, and the button that takes it off.

import { button } from "./cell-words.js";
import { el, messageOf, number, t } from "./common.js";

export function loadNote(state) {
  const { load, phase, remote_start: mayMove } = state.stand;
  if (!load?.messages && !load?.held_n) return null;
  const held = load.held_n && number(load.held_n, 3);
  const text = load.messages
    ? messageOf(load)
    : t(`A load of ${held} N is held, as a jog asked.`, `Удерживается заданная вручную нагрузка ${held} Н.`);
  return el("div.heading", el("span", text), mayMove && phase === "at_rest" && button(state, "unload", ""));
}
