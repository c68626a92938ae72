// Where the reader is: the page, its filters, and how far its lists are open. It is all in the address's fragment, so
// Back and a shared address lead to the same place, and the gateway needs one route for every page.

/** The page that the address names, and its parameters. */
export function currentPlace() {
  const [page, query] = location.hash.slice(1).split(/\?(.*)/s);
  return { page, parameters: new URLSearchParams(query) };
}

/** @param {string} name */
export function recall(name) {
  return currentPlace().parameters.get(name);
}

/**
 * Changes the address, and adds no step to the history.
 * @param {Record<string, string | null>} values `null` removes a parameter.
 */
export function remember(values) {
  const { page, parameters } = currentPlace();
  for (const [name, value] of Object.entries(values)) {
    if (value === null) parameters.delete(name);
    else parameters.set(name, value);
  }
  history.replaceState(history.state, "", parameters.size ? `#${page}?${parameters}` : `#${page}`);
}

/**
 * Tells this step of the history from another that has the same address.
 * @returns {number}
 */
export function currentVisit() {
  if (!history.state) history.replaceState(Math.random(), "");
  return history.state;
}
