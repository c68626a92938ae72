// The chart of allowed and refused requests, by hour or by day, with the same figures as a table.

/** @import { Query } from "#console/api.js" */
/** @import { Bucket, Span } from "#console/usage.js" */
/** @import { Hour } from "#console/types.js" */
import { get } from "#console/api.js";
import { bars } from "#console/bars.js";
import { fill, make } from "#console/dom.js";
import { filterMenu } from "#console/filters.js";
import { HOUR_MS, number } from "#console/format.js";
import { failure, note, panel } from "#console/parts.js";
import { LAST_DAY, LAST_MONTH, countsText, peak, series, totals } from "#console/usage.js";

const SHORT_NUMBERS = new Intl.NumberFormat("en", { notation: "compact" });
const DATES = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });
const HOURS = new Intl.DateTimeFormat("en", { hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZone: "UTC" });
const BARS_FOR_EACH_LABEL = 6;

/**
 * @param {"/agent/usage" | "/org/usage"} path
 * @param {Query} [query]
 */
export async function usagePanel(path, query) {
  const body = make("div", {});
  const unit = filterMenu("period", "Period of the chart", [["hour", "By hour, 24 hours"], ["day", "By day, 30 days"]], draw);

  // A large organization's month takes the store far longer than its day, so only what is shown is asked for.
  async function draw() {
    const span = unit.value === "day" ? LAST_MONTH : LAST_DAY;
    body.ariaBusy = "true";
    const content = await get(path, { ...query, hours: (span.step * span.length) / HOUR_MS }).then(
      (answer) => chart(answer.usage, span),
      (error) => [failure(error, draw)],
    );
    if (unit.value !== span.unit) return;
    body.ariaBusy = null;
    fill(body, ...content);
  }

  await draw();
  return panel("Requests", unit, body);
}

/**
 * @param {Hour[]} hours
 * @param {Span} span
 */
function chart(hours, span) {
  const buckets = series(hours, span);
  const { allowed, refused } = totals(buckets);
  const summary = make(
    "p",
    { className: "totals" },
    make("span", { className: "allowed" }, make("strong", {}, number(allowed)), " allowed "),
    make("span", { className: "refused" }, make("strong", {}, number(refused)), " refused "),
    make("span", { className: "quiet" }, `in ${span.title}`),
  );
  const caption = "Calls to services, in UTC. New ones can take a few minutes to appear.";
  if (!allowed && !refused) return [summary, note(caption)];

  const readout = note(caption);
  const top = roundUp(peak(buckets));
  const plot = make("div", { className: "plot" }, bars(buckets, top, 0.012));
  plot.addEventListener("pointermove", (event) => {
    const { left, width } = plot.getBoundingClientRect();
    const bucket = buckets[Math.floor(((event.clientX - left) / width) * buckets.length)];
    if (bucket) readout.textContent = `${label(bucket, span)} UTC: ${countsText(bucket)}`;
  });
  plot.addEventListener("pointerleave", () => fill(readout, caption));
  const picture = make("div", { className: "chart", ariaHidden: "true" }, countAxis(top), plot, timeAxis(buckets, span));
  return [summary, picture, readout, figures(buckets, span)];
}

/**
 * The next round number whose half is round too.
 * @param {number} requests
 */
function roundUp(requests) {
  const magnitude = 10 ** Math.floor(Math.log10(requests));
  const candidates = [1, 2, 3, 4, 6, 8].map((factor) => factor * magnitude);
  return candidates.find((top) => top >= requests && top % 2 === 0) ?? 10 * magnitude;
}

/** @param {number} top */
function countAxis(top) {
  const labels = [top, top / 2, 0].map((requests) => make("span", {}, SHORT_NUMBERS.format(requests)));
  return make("div", { className: "count-axis" }, ...labels);
}

/**
 * @param {Bucket[]} buckets
 * @param {Span} span
 */
function timeAxis(buckets, span) {
  const format = span.unit === "day" ? DATES : HOURS;
  const labelled = buckets.filter((_, index) => index % BARS_FOR_EACH_LABEL === 0);
  return make("div", { className: "time-axis" }, ...labelled.map(({ start }) => make("span", {}, format.format(start))));
}

/**
 * The text equivalent of the chart, newest first.
 * @param {Bucket[]} buckets
 * @param {Span} span
 */
function figures(buckets, span) {
  const titles = [span.unit === "day" ? "Day (UTC)" : "Hour (UTC)", "Allowed", "Refused"];
  const head = make("tr", {}, ...titles.map((title) => make("th", { scope: "col" }, title)));
  const rows = [...buckets].reverse().map((bucket) => {
    const counts = [bucket.allowed, bucket.refused].map((requests) => make("td", {}, number(requests)));
    return make("tr", {}, make("th", { scope: "row" }, label(bucket, span)), ...counts);
  });
  const table = make("table", { className: "figures" }, make("thead", {}, head), make("tbody", {}, ...rows));
  return make("details", {}, make("summary", {}, "Show as a table"), table);
}

/**
 * @param {Bucket} bucket
 * @param {Span} span
 */
function label({ start }, span) {
  return span.unit === "day" ? DATES.format(start) : `${DATES.format(start)}, ${HOURS.format(start)}`;
}
