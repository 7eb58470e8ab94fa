// The page's buttons: what they ask first, and the commands that they send.

import { actionName } from "./cell-words.js";
import { byId, el, fill, remembered, t } from "./common.js";

const TIMEOUT_MS = 10_000;
const PROBLEM_SHOWN_MS = 15_000;
// A double click takes up to 500 ms by most systems' default, and a double tap with gloves somewhat longer.
const DOUBLE_CLICK_MS = 800;
const STAND_COMMANDS = ["stop", "unload"];

const pressedAt = new Map();
let token = remembered("token"), problemTimer;

// Whether the viewer has agreed.
function ask(question, agreement, ...fields) {
  const dialog = byId("question");
  dialog.firstChild.replaceChildren(el("h2", question), ...fields, el("div.buttons",
    el("button.primary", { value: "yes" }, agreement),
    el("button", { value: "", formNoValidate: true }, t("Cancel", "Отмена"))));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(Boolean(dialog.returnValue));
  });
}

async function requestsOf(action, about, { parameters }) {
  if (STAND_COMMANDS.includes(action)) return [{ action: "stand", command: action }];
  if (action === "acknowledge") return about.split(" ").map((id) => ({ action, id }));
  const boxes = Object.keys(parameters).map((name) =>
    el("input", { type: "checkbox", value: name, checked: parameters[about].same_tool.includes(name) }));
  const comment = el("input", { placeholder: t("Comment, if any", "Комментарий"), maxLength: 1000 });
  const advice = el("p", t("These forecasts begin again:", "Эти прогнозы начнутся заново:"));
  const choices = el("div", advice, boxes.map((box) => el("label", box, box.value)));
  if (!await ask(t("Has the tool been changed?", "Инструмент заменён?"), actionName(action), choices, comment)) return [];
  const chosen = boxes.filter((box) => box.checked).map((box) => box.value);
  return (chosen.length === boxes.length ? [null] : chosen).map((parameter) => ({ action, parameter, comment: comment.value }));
}

// A header holds bytes, and a token may be in any alphabet.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

// Gives the problem, if there is one.
async function send(request, needs) {
  if (needs === "token_file") {
    return t("From here the page can only be looked at. Set token_file under [web].",
      "Отсюда доступен только просмотр. Задайте token_file в разделе [web].");
  }
  if (needs === "token" && !token) {
    const field = el("input", { type: "password", required: true });
    if (!await ask(t("This needs the cell's token", "Введите токен ячейки"), "OK", field)) return t("No token was given.", "Токен не введён.");
    token = field.value;
  }
  const reply = await fetch("api/commands", {
    method: "POST",
    headers: { "Content-Type": "application/json", ...(needs === "token" && { Authorization: `Bearer ${asBytes(token)}` }) },
    body: JSON.stringify({ ...request, by: "page" }),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (needs === "token") remembered("token", (token = reply.status === 401 ? "" : token));
  return reply.status === 401 ? t("The token is wrong.", "Неверный токен.") : (await reply.json()).problem;
}

function report(problem) {
  byId("problem").hidden = !problem;
  fill(byId("problem"), problem ?? "");
  clearTimeout(problemTimer);
  if (problem) problemTimer = setTimeout(report, PROBLEM_SHOWN_MS);
}

// A second stop halts the unloading, so a double click must count as one. A touch screen may not count its taps.
function isSecondClick(action, { detail, timeStamp }) {
  if (!STAND_COMMANDS.includes(action)) return false;
  if (pressedAt.has(action) && (detail === 2 || timeStamp - pressedAt.get(action) < DOUBLE_CLICK_MS)) return true;
  pressedAt.set(action, timeStamp);
  return false;
}

export function offer(state, refresh) {
  addEventListener("click", async (click) => {
    const pressed = click.target.closest("button[name]");
    if (!pressed || isSecondClick(pressed.name, click)) return;
    try {
      let problem;
      for (const request of await requestsOf(pressed.name, pressed.value, state())) problem ||= await send(request, state().actions_need);
      report(problem && `${t("Not done.", "Не выполнено.")} ${problem}`);
    } catch {
      report(t("The daemon did not answer, so it may not have been done.", "Служба не ответила: команда могла не выполниться."));
    }
    refresh();
  });
}
