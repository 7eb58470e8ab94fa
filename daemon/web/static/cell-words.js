// The words and small pieces that several parts of the cell's page use.

import { duration, el, t } from "./common.js";

const ALARMS = ["stand_loaded", "stand_fault", "out_of_tolerance", "unreliable", "journal_failing"];

export const conditionOf = (kinds) => (kinds.some((kind) => ALARMS.includes(kind)) ? "alarm" : kinds.length ? "warning" : "fine");

export const kindName = (kind) => ({
  predicted: t("Failure is near", "Близок отказ"),
  unreliable: t("Scrap is likely", "Вероятен брак"),
  out_of_tolerance: t("Out of tolerance", "Вне допуска"),
  shift: t("Sudden shift", "Скачок"),
  sensor_fault: t("Gauge fault", "Сбой измерения"),
  sensor_clipped: t("Sensor clipped", "Датчик зашкаливает"),
  sensor_stuck: t("Sensor stuck", "Датчик завис"),
  sensor_open: t("Sensor open", "Обрыв датчика"),
  stand_fault: t("Stand fault", "Авария стенда"),
  stand_loaded: t("Stand loaded", "Стенд под нагрузкой"),
  device_lost: t("Device lost", "Нет связи"),
  journal_failing: t("Not recording", "Запись не идёт"),
  data_dropped: t("Data dropped", "Потеря данных"),
  data_rejected: t("Data rejected", "Данные отклонены"),
  server_failing: t("Server failing", "Сбой сервера"),
  history_damaged: t("History damaged", "История повреждена"),
  bad_file: t("Bad file", "Файл не принят"),
})[kind] ?? kind;

export const actionName = (action) => ({
  acknowledge: t("Acknowledge", "Принять"),
  tool_change: t("Tool changed", "Инструмент заменён"),
  stop: t("■ Stop the stand", "■ Стоп стенда"),
  unload: t("Unload", "Снять нагрузку"),
})[action];

// cell-actions.js hears the click. A replay has no buttons.
export const button = (state, name, value) => state.actions_need && el("button", { name, value }, actionName(name));

// By the daemon's clock, since a tablet's may be wrong.
export const ago = (time, state) => `${duration((Date.parse(state.time) - Date.parse(time)) / 1000)} ${t("ago", "назад")}`;

// Each row is a name, a value and perhaps a remark.
export const figures = (rows) => el("dl", rows.filter(Boolean).map(([name, value, remark]) =>
  el("div", el("dt", name), el("dd", value, remark ? el("small", ` ${remark}`) : null))));
