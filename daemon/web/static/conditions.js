// Shows the condition of a cell or a parameter: "fine", "warning", "alarm" or "unknown".
// Each is also a class in base.css.

import { el } from "./elements.js";
import { pgettext } from "./translation.js";

export function conditionName(condition) {
  const names = {
    fine: pgettext("condition", "Fine"),
    warning: pgettext("condition", "Warning"),
    alarm: pgettext("condition", "Act now"),
    unknown: pgettext("condition", "No forecast yet"),
  };
  return names[condition];
}

/** A label in the colour of a condition, and with its sign. */
export function badge(condition, text = conditionName(condition)) {
  return el(`span.badge.${condition}`, text);
}
