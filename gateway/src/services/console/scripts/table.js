// Tables, which a narrow screen shows as one card for each row.

/** @import { Listing } from "#console/api.js" */
/** @import { Content } from "#console/dom.js" */
import { fill, make } from "#console/dom.js";
import { count } from "#console/format.js";
import { button, failure } from "#console/parts.js";
import { recall, remember } from "#console/place.js";

/**
 * @template Item
 * @typedef {object} Column
 * @property {string} title
 * @property {(item: Item) => Content[]} cell
 * @property {string} [className]
 */

/** The most rows that an address can make a table load. */
const MOST_RECALLED = 2000;

/**
 * Shows a listing one page at a time, so that its length costs nothing until somebody asks for more.
 * @template Item
 */
export class PagedTable {
  #rows = make("tbody", {});
  #problem = make("div", {});
  #status = make("p", { className: "note", role: "status" });
  #more = button("Show more", () => this.#showMore(), { hidden: true });
  #columns;
  #noun;
  /** The parameter of the address that says to how many rows the table has been opened. */
  #extent;
  /** @type {{ listing: Listing<Item>, whenEmpty: string, cursor: string | null } | null} */
  #next = null;
  /** Rises with each request, so that a late answer to an earlier one is dropped. */
  #requests = 0;

  /**
   * @param {string} noun What a row is, in the singular.
   * @param {Column<Item>[]} columns
   */
  constructor(noun, columns) {
    this.#noun = noun;
    this.#extent = `${noun.replace(" ", "-")}-rows`;
    this.#columns = columns;
    const titles = columns.map(({ title, className = "" }) => make("th", { scope: "col", className }, make("span", {}, title)));
    const table = make("table", { className: "list" }, make("thead", {}, make("tr", {}, ...titles)), this.#rows);
    const footer = make("div", { className: "table-footer" }, this.#status, this.#more);
    this.element = make("div", {}, table, this.#problem, footer);
  }

  get length() {
    return this.#rows.children.length;
  }

  /**
   * Replaces the rows with a listing, as far as the address says that it was open. A failure is shown in their place.
   * @param {Listing<Item>} listing
   * @param {string} whenEmpty
   */
  async show(listing, whenEmpty) {
    const isRebuilt = this.#requests === 0;
    if (!isRebuilt) remember({ [this.#extent]: null });
    const wanted = Math.min(Number(recall(this.#extent)), MOST_RECALLED);
    this.#more.hidden = true;
    let isLoaded = await this.#load(listing, whenEmpty, null);
    let lastPageStart = 0;
    while (isLoaded && this.#next?.cursor && this.length < wanted) {
      lastPageStart = this.length;
      isLoaded = await this.#load(listing, whenEmpty, this.#next.cursor);
    }
    if (lastPageStart) this.#rows.rows.item(lastPageStart)?.classList.add("last-opened");
  }

  async #showMore() {
    if (!this.#next) return;
    const shown = this.length;
    if (!(await this.#load(this.#next.listing, this.#next.whenEmpty, this.#next.cursor))) return;
    if (!this.element.isConnected) return;
    remember({ [this.#extent]: String(this.length) });
    // The keyboard goes on from the first new row, since the button has moved past all of them.
    const first = this.#rows.rows.item(shown);
    if (!first) return;
    first.tabIndex = -1;
    first.focus();
  }

  /**
   * Returns whether the page was added.
   * @param {Listing<Item>} listing
   * @param {string} whenEmpty
   * @param {string | null} cursor
   */
  async #load(listing, whenEmpty, cursor) {
    this.#requests += 1;
    const request = this.#requests;
    fill(this.#problem);
    fill(this.#status, "Loading…");
    try {
      const { items, nextCursor } = await listing(cursor);
      if (request !== this.#requests) return false;
      if (!cursor) fill(this.#rows);
      this.#rows.append(...items.map((item) => this.#row(item)));
      this.#next = { listing, whenEmpty, cursor: nextCursor };
      this.#more.hidden = !nextCursor;
      const extent = `Showing ${nextCursor ? "the first " : ""}${count(this.length, this.#noun)}.`;
      this.#status.textContent = this.length ? extent : whenEmpty;
      return true;
    } catch (error) {
      if (request !== this.#requests) return false;
      fill(this.#problem, failure(error, () => (cursor ? this.#showMore() : this.show(listing, whenEmpty))));
      fill(this.#status);
      if (!cursor) fill(this.#rows);
      return false;
    }
  }

  /** @param {Item} item */
  #row(item) {
    const cells = this.#columns.map(({ title, cell, className = "" }) => {
      const element = make("td", { className }, make("div", {}, ...cell(item)));
      element.dataset.title = title;
      return element;
    });
    return make("tr", {}, ...cells);
  }
}
