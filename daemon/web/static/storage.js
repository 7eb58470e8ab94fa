// Keeps the viewer's choices in the browser. A browser may forbid that, and then nothing is kept.

/** The value that was kept under `key`, or null. */
export function recall(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    localStorage.setItem(key, value);
  } catch {
    // The choice then lasts only as long as the page.
  }
}
