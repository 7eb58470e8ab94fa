// The cell's page: its frame, and what shows on every tab.

import { offer } from "./cell-actions.js";
import { showHealth, troubleOf } from "./cell-health.js";
import { loadNote } from "./cell-load.js";
import { showParameters } from "./cell-parameters.js";
import { showSignals } from "./cell-signals.js";
import { ago, button, conditionOf, figures, kindName } from "./cell-words.js";
import {
  badge, byId, chance, clock, conditionName, duration, el, fill, follow, messageOf, number, range, speak, t, usage,
} from "./common.js";

// A shorter backlog is gone before anyone could read of it.
const BEHIND_SHOWN_S = 2;

const VIEWS = { quality: showParameters, signals: showSignals, health: showHealth };

function show(state) {
  const { summary, cell } = state;
  speak(state.language);
  document.title = `${conditionName(summary.condition)} · ${cell}`;
  fill(byId("name"), cell, state.replay && [" ", el("span.muted", t("· replay", "· воспроизведение"))]);
  fill(byId("time"), clock(state.time));
  showSummary(state);
  showAlerts(state);
  showStand(state);
  showView(state);
  return state.journal.problem && t("nothing is being recorded or judged", "запись и оценка остановлены");
}

function showView(state) {
  const names = { quality: t("Quality", "Качество"), signals: t("Signals", "Сигналы"), health: t("Health", "Система") };
  if (!Object.keys(state.parameters).length) delete names.quality;
  if (!Object.keys(state.channels).length) delete names.signals;
  const wanted = location.hash.slice(2), view = Object.hasOwn(names, wanted) ? wanted : Object.keys(names)[0];
  fill(byId("tabs"), Object.entries(names).map(([each, name]) => el("a", {
    href: `#/${each}`,
    className: each === "health" ? troubleOf(state) : "",
    ariaCurrent: each === view ? "page" : "false",
  }, name)));
  for (const each in VIEWS) byId(each).hidden = each !== view;
  byId("alerts").hidden = !state.alerts.length || view !== Object.keys(names)[0];
  VIEWS[view](state);
}

function showSummary(state) {
  const { summary, alerts: [worst] } = state, { limiting, usage_left: left } = summary;
  const parameters = Object.values(state.parameters), measured = parameters.filter((each) => each.time);
  const isIdle = measured.length > 0 && measured.every((each) => each.overdue);
  const isWaiting = isIdle && summary.condition === "fine";
  const lines = [
    worst && `${kindName(worst.kind)}: ${worst.parameter ?? worst.subject}`,
    limiting && left != null && limiting !== worst?.parameter && t(`Limited by ${limiting}`, `Ограничивает ${limiting}`),
    summary.behind_s >= BEHIND_SHOWN_S && t(
      `The forecasts are ${duration(summary.behind_s)} behind, with ${state.models.backlog_jobs} to go. Limits are checked at once.`,
      `Прогнозы отстают на ${duration(summary.behind_s)}, в очереди ${state.models.backlog_jobs}. Допуски проверяются сразу.`),
    isIdle && `${t("Last measured", "Последнее измерение")} ${ago(summary.measured, state)}`,
    limiting && `${t("Chance of a good part", "Вероятность годной детали")} ${chance(summary.probability)}`,
    !limiting && !worst && parameters.length > 0 && t("It needs three measurements.", "Нужно не менее трёх измерений."),
  ];
  const time = summary.seconds_left && !isIdle ? ` · ≈ ${duration(summary.seconds_left)}` : "";
  byId("summary").className = isWaiting ? "unknown" : summary.condition;
  fill(
    byId("summary"),
    el("div",
      el("strong", isWaiting ? t("No fresh data", "Нет свежих данных") : conditionName(summary.condition)),
      lines.filter(Boolean).map((line) => el("p", line))),
    limiting && el("div.left", left == null ? el("p", t("No end is in sight", "Выход из допуска не ожидается")) : [
      el("p", t("Left", "Осталось")),
      el("strong", usage(left, summary.usage_unit)),
      el("p", summary.usage_left_p95 === 0 ? "" : range(summary) + time),
    ]),
  );
}

// One row for each parameter or piece of equipment, in the words of its most urgent alert.
function showAlerts(state) {
  const groups = new Map();
  for (const alert of state.alerts) {
    const about = JSON.stringify([alert.parameter, alert.subject]);
    groups.set(about, [...groups.get(about) ?? [], alert]);
  }
  fill(byId("alerts"), [...groups.values()].map((alerts) => {
    const [worst] = alerts, unheard = alerts.filter((alert) => alert.state === "raised").map((alert) => alert.id);
    return el(`div.card.alert.${conditionOf([worst.kind])}`,
      el("div.words",
        el("p", messageOf(worst)),
        el("p.muted", alerts.map(({ kind }) => [badge(conditionOf([kind]), kindName(kind)), " "]), clock(worst.time), worst.comment && ` · ${worst.comment}`)),
      el("div.buttons",
        unheard.length ? button(state, "acknowledge", unheard.join(" ")) : el("span", t("✓ Acknowledged", "✓ Принято")),
        worst.parameter && button(state, "tool_change", worst.parameter)));
  }));
}

function showStand(state) {
  const { stand } = state;
  byId("stand").hidden = !stand;
  fill(byId("stop"), stand && button(state, "stop", ""));
  if (!stand) return;
  const [condition, name] = {
    idle: ["fine", t("At rest", "Остановлен")],
    moving: ["warning", t("Moving", "В движении")],
    fault: ["alarm", t("Fault", "Авария")],
    offline: ["alarm", t("Not connected", "Нет связи")],
  }[stand.state];
  const [mm, speed] = [t("mm", "мм"), t("mm/s", "мм/с")], motion = stand.state === "moving" ? stand.motion : null;
  const names = {
    slide: t("Slide", "Привод скольжения"), press: t("Press", "Привод нагрузки"), load: t("Load", "Нагрузка"),
    friction: t("Friction", "Сила трения"), approach: t("Approach", "Сближение"), temperature: t("Temperature", "Температура"),
  };
  const units = { load: t("N", "Н"), friction: t("N", "Н"), approach: t("µm", "мкм"), temperature: "°C" };
  fill(
    byId("stand"),
    el("div.heading", el("h2", t("Test stand", "Стенд")), badge(condition, name), stand.messages && el("span", messageOf(stand))),
    figures([
      ...Object.entries(stand.axes).map(([axis, at]) =>
        [names[axis] ?? axis, `${number(+at.position_mm.toFixed(3), 6)} ${mm}`, `${number(at.speed_mm_s, 3)} ${speed}`]),
      ...Object.entries(stand.sensors).map(([role, value]) => [names[role] ?? role, `${number(value, 3)} ${units[role] ?? ""}`]),
      motion?.steps && [t("Step", "Шаг"), `${motion.step} / ${motion.steps}`, duration(motion.elapsed_s)],
    ]),
    loadNote(state),
    motion?.duration_s && el("progress", { max: motion.duration_s, value: motion.elapsed_s }),
  );
}

let latest;
const refresh = follow("api/state", (state) => show(latest = state));
addEventListener("hashchange", () => latest && showView(latest));
offer(() => latest, refresh);
