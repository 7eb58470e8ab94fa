// The tab Health: devices, channels, the disk, the forwarders and the sessions.

import { figureList } from "./cell-common.js";
import { badge } from "./conditions.js";
import { byId, el, fill } from "./elements.js";
import { NO_VALUE, dateAndTime, duration, exact, number } from "./formats.js";
import { get } from "./polling.js";
import { _, pgettext } from "./translation.js";

// Listing the sessions makes the daemon read their files, so it is asked less often than for its state.
const SESSIONS_EVERY_MS = 5000;
// A forwarder that is no further behind than this is keeping up, and its delay is not shown.
const USUAL_BACKLOG_S = 2;
const SERVER_NAMES = { influx: "InfluxDB", mqtt: "MQTT" };
const MEGABYTE = 1e6;
const GIGABYTE = 1e9;

let sessionsAskedAtMs = 0;

/** The condition with which the tab is marked, or null. It shows even trouble that raises no alert. */
export function healthCondition({ journal, forwarders, devices, replay }) {
  if (journal.problem) return "alarm";
  if (replay) return null;
  const isForwarderFailing = Object.values(forwarders).some((forwarder) => forwarder.problem);
  const isDeviceOffline = Object.values(devices).some((device) => !device.online);
  return isForwarderFailing || isDeviceOffline || willFillDisk(journal) ? "warning" : null;
}

/** Whether the disk will be full before the sessions reach their cap. */
function willFillDisk(journal) {
  return journal.free_bytes != null && journal.free_bytes < journal.cap_bytes - journal.used_bytes;
}

export async function showHealth(state) {
  fill(
    byId("equipment"),
    devicesCard(state.devices),
    !state.replay && [diskCard(state.journal), forwardersCard(state.forwarders)],
    channelsCard(state.channels),
  );
  byId("sessions").hidden = state.replay;
  if (Date.now() - sessionsAskedAtMs < SESSIONS_EVERY_MS) return;
  sessionsAskedAtMs = Date.now();
  const listing = await get("api/sessions");
  if (listing) showSessions(listing);
}

function card(title, content) {
  return el("div.card", el("h2", title), content);
}

/** A table in which the columns from `firstNumberColumn` on hold numbers, and so stand to the right. */
function table(header, rows, { firstNumberColumn = Infinity } = {}) {
  const cell = (tag, content, column) => el(column < firstNumberColumn ? tag : `${tag}.number`, content);
  const row = (tag, contents) => el("tr", contents.map((content, column) => cell(tag, content, column)));
  const head = el("thead", row("th", header));
  const body = el("tbody", rows.map((contents) => row("td", contents)));
  return el("div.scrolls", el("table", head, body));
}

function fileSize(bytes) {
  if (bytes == null) return NO_VALUE;
  if (bytes >= GIGABYTE) return pgettext("health", "{size} GB", { size: number(bytes / GIGABYTE, 3) });
  return pgettext("health", "{size} MB", { size: number(bytes / MEGABYTE, 3) });
}

function devicesCard(devices) {
  const header = [pgettext("health", "Device"), pgettext("health", "State"), ""];
  const rows = Object.entries(devices).map(([name, device]) => [name, deviceBadge(device), device.detail]);
  return card(pgettext("health", "Devices"), rows.length > 0 ? table(header, rows) : el("p.muted", NO_VALUE));
}

function deviceBadge(device) {
  if (device.online) return badge("fine", pgettext("health", "Online"));
  return badge("warning", pgettext("health", "Offline"));
}

function channelsCard(channels) {
  const header = [
    pgettext("health", "Channel"),
    pgettext("health", "Samples"),
    pgettext("health", "Gaps"),
    pgettext("health", "Lost samples"),
  ];
  const rows = Object.entries(channels).map(([name, channel]) =>
    [name, exact(channel.samples), exact(channel.gaps), exact(channel.lost_samples)]);
  if (rows.length === 0) return null;
  return card(pgettext("health", "Channels, since the start"), table(header, rows, { firstNumberColumn: 1 }));
}

function diskCard(journal) {
  const figures = [
    {
      name: pgettext("health", "Sessions"),
      value: fileSize(journal.used_bytes),
      remark: pgettext("health", "of {size}", { size: fileSize(journal.cap_bytes) }),
    },
    { name: pgettext("health", "Free"), value: fileSize(journal.free_bytes) },
    { name: pgettext("health", "Records lost"), value: exact(journal.dropped) },
    { name: pgettext("health", "Not understood"), value: exact(journal.skipped) },
  ];
  return el(
    "div.card",
    el("div.heading", el("h2", pgettext("health", "Disk")), diskBadge(journal)),
    figureList(figures),
    journal.cap_bytes && el("meter", { max: journal.cap_bytes, value: journal.used_bytes }),
  );
}

function diskBadge(journal) {
  if (journal.problem) return badge("alarm", pgettext("health", "Not recording"));
  if (willFillDisk(journal)) return badge("warning", pgettext("health", "It will fill before the cap"));
  return badge("fine", pgettext("health", "Recording"));
}

function forwardersCard(forwarders) {
  const title = pgettext("health", "Forwarders");
  const rows = Object.entries(forwarders).map(forwarderRow);
  if (rows.length === 0) {
    return card(title, el("p.muted", _("No server is set up. Everything stays in the journal.")));
  }
  const header = [
    pgettext("health", "Server"),
    pgettext("health", "State"),
    pgettext("health", "Backlog, records"),
    pgettext("health", "Delivered"),
    pgettext("health", "Rejected"),
  ];
  return card(title, table(header, rows, { firstNumberColumn: 2 }));
}

function forwarderRow([name, forwarder]) {
  const state = forwarder.problem
    ? [badge("warning", pgettext("health", "Waiting")), el("p.muted", forwarder.problem)]
    : badge("fine", pgettext("health", "Delivering"));
  const delay = forwarder.backlog_s > USUAL_BACKLOG_S && el("p.muted", duration(forwarder.backlog_s));
  return [
    SERVER_NAMES[name] ?? name,
    state,
    [exact(forwarder.backlog_records), delay],
    exact(forwarder.delivered),
    exact(forwarder.rejected),
  ];
}

function showSessions({ count: total, sessions }) {
  const header = [
    pgettext("health", "№"),
    pgettext("health", "Started"),
    pgettext("health", "Last record"),
    pgettext("health", "Parts"),
    pgettext("health", "Alerts"),
    pgettext("health", "Samples"),
    pgettext("health", "Gaps"),
    pgettext("health", "Size"),
  ];
  const shown = sessions.length;
  const extent = pgettext("health", "the latest {shown} of {total}", { shown, total });
  const note = total > shown && el("span.muted", ` · ${extent}`);
  const title = el("h2", pgettext("health", "Sessions"), note);
  fill(byId("sessions"), title, table(header, sessions.map(sessionRow), { firstNumberColumn: 3 }));
}

function sessionRow(session) {
  if (session.problem) {
    const damaged = badge("alarm", pgettext("health", "Damaged"));
    return [session.number, damaged, "", "", "", "", "", fileSize(session.bytes)];
  }
  return [
    session.number,
    dateAndTime(session.started),
    dateAndTime(session.ended),
    exact(session.parts),
    exact(session.alerts),
    exact(session.samples),
    exact(session.gaps),
    fileSize(session.bytes),
  ];
}
