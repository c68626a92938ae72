// Times and numbers as people read them. Clock times are in UTC, as the gateway's logs are.

import { make } from "#console/dom.js";

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

/** Each unit, its length, and the shortest period that is given in it. */
const UNITS = [
  { name: "year", length: 365 * DAY_MS, from: 730 * DAY_MS },
  { name: "day", length: DAY_MS, from: 2 * DAY_MS },
  { name: "hour", length: HOUR_MS, from: HOUR_MS },
  { name: "minute", length: MINUTE_MS, from: MINUTE_MS },
];
/** @type {Record<string, string>} */
const UNIT_NAMES = { d: "day", h: "hour", m: "minute", s: "second" };
/** @type {Record<string, number>} */
const UNIT_LENGTHS = { d: DAY_MS, h: HOUR_MS, m: MINUTE_MS, s: 1000 };
const NUMBERS = new Intl.NumberFormat("en");

/** @param {number} value */
export function number(value) {
  return NUMBERS.format(value);
}

/**
 * @param {number} value
 * @param {string} noun In the singular.
 */
export function count(value, noun) {
  return `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** @param {number} milliseconds */
export function period(milliseconds) {
  const unit = UNITS.find(({ from }) => milliseconds >= from);
  return unit ? count(Math.round(milliseconds / unit.length), unit.name) : "under a minute";
}

/** @param {string} life A longest key life as the API gives it, in one unit: `180d`. */
export function lifeInWords(life) {
  return count(Number.parseInt(life), UNIT_NAMES[life.slice(-1)]);
}

/** @param {string} life As for {@link lifeInWords}. */
export function lifeInMs(life) {
  return Number.parseInt(life) * UNIT_LENGTHS[life.slice(-1)];
}

/** @param {string} time In RFC 3339, as the API gives it. */
export function age(time) {
  return Date.now() - Date.parse(time);
}

/** @param {string} time */
export function clockTime(time) {
  return make("time", { dateTime: time }, utcText(time));
}

/**
 * A time that has passed. A clock that is a little behind the gateway's must not put it in the future.
 * @param {string | null} time
 */
export function ago(time) {
  if (!time) return "never";
  return withClockTime(time, age(time) < MINUTE_MS ? "just now" : `${period(age(time))} ago`);
}

/** @param {string | null} time An expiry, which may have passed. */
export function until(time) {
  if (!time || age(time) >= 0) return ago(time);
  return withClockTime(time, `in ${period(-age(time))}`);
}

/**
 * @param {string} time
 * @param {string} text
 */
function withClockTime(time, text) {
  return make("time", { dateTime: time, title: `${utcText(time)} UTC` }, text);
}

/** @param {string} time */
function utcText(time) {
  return time.replace("T", " ").replace("Z", "");
}
