// What the browser keeps: the tests, which all tabs share, and each tab's own settings.

export const FORMAT = 1;

export const answered = (run) => run.trials.filter(({ answer }) => answer);
export const finished = (run) => answered(run).length === run.trials.length;

// A browser may refuse all storage, or be full.
function attempt(action, otherwise) {
  try {
    return action();
  } catch {
    return otherwise;
  }
}

// These last through a reload, and a new tab starts without them.
export const recall = (name) => attempt(() => sessionStorage.getItem(`hrtf_jax.${name}`), null);
export const remember = (name, value) =>
  attempt(() => sessionStorage.setItem(`hrtf_jax.${name}`, value));

// Each test has an entry of its own, named by its start. Every use reads the entry anew, since
// another tab may have gone on with the test, or forgotten it.
export class Tests {
  #prefix;
  #unstored = new Map(); // Those that the browser would not keep.

  constructor(pageId) {
    this.#prefix = `hrtf_jax.listen.${pageId}.`;
  }

  // Oldest first.
  all() {
    const stored = attempt(() => Object.keys(localStorage), [])
      .filter((key) => key.startsWith(this.#prefix))
      .map((key) => key.slice(this.#prefix.length));
    const starts = [...new Set([...stored, ...this.#unstored.keys()])].sort();
    return starts.map((started) => this.get(started)).filter(Boolean);
  }

  // Null if there is none that can be read.
  get(started) {
    const stored = attempt(() => {
      const run = JSON.parse(localStorage.getItem(this.#prefix + started));
      return run.format === FORMAT && run.trials.length && answered(run) ? run : null;
    }, null);
    const own = this.#unstored.get(started);
    return own && !(stored && answered(stored).length > answered(own).length) ? own : stored;
  }

  // Returns whether the browser would keep it.
  put(run) {
    this.#unstored.set(run.started, run);
    return attempt(() => {
      localStorage.setItem(this.#prefix + run.started, JSON.stringify(run));
      return this.#unstored.delete(run.started);
    }, false);
  }

  forget({ started }) {
    this.#unstored.delete(started);
    attempt(() => localStorage.removeItem(this.#prefix + started));
  }
}
