// Who is at the browser, and the list of their tests. Nobody is shown another's unasked.

import { add, byId } from "listen/dom";
import { answered, finished, recall, remember } from "listen/storage";

const UNNAMED = "Unnamed"; // Has the tests that were stored before tests had names.

const ownerOf = (run) => run.participant ?? UNNAMED;
const same = (one, other) => one.localeCompare(other, undefined, { sensitivity: "accent" }) === 0;

export class Shelf {
  #chosen = recall("test"); // The start of the test that is shown.

  constructor(tests, onChange) {
    Object.assign(this, { tests, onChange });
    byId("participant").value = recall("participant") ?? this.#newName();
    byId("participant").addEventListener("input", () => this.#become(byId("participant").value));
    byId("hand-over").addEventListener("click", () => {
      this.#become(this.#newName());
      byId("participant").select();
    });
    byId("forget").addEventListener("click", () => this.#forget([this.run], "this test"));
    byId("forget-all").addEventListener("click", () =>
      this.#forget(this.runs, `all tests of “${this.participant}” with these sets`),
    );
    window.addEventListener("storage", onChange);
  }

  get participant() {
    return byId("participant").value.trim().replace(/\s+/g, " ");
  }

  get runs() {
    return this.tests.all().filter((run) => same(ownerOf(run), this.participant));
  }

  get run() {
    const { runs } = this;
    return runs.find(({ started }) => started === this.#chosen) ?? runs.at(-1);
  }

  choose({ started }) {
    this.#chosen = started;
    remember("test", started);
    remember("participant", this.participant);
  }

  show() {
    const { runs, run } = this;
    const list = byId("tests");
    const focused = list.contains(document.activeElement);
    list.replaceChildren();
    add(list, "legend", {}, "Your tests");
    for (const one of runs) {
      const label = add(list, "label");
      const choice = add(label, "input", { type: "radio", name: "test" });
      choice.checked = one.started === run.started;
      if (choice.checked && focused) choice.focus();
      const state = finished(one) ? "finished" : `${answered(one).length} answered`;
      label.append(
        `${new Date(one.started).toLocaleString()}: ${one.trials.length} sounds, ${state}`,
      );
      choice.addEventListener("change", () => {
        this.choose(one);
        this.onChange();
      });
    }
    list.hidden = byId("leaving").hidden = !run;
    this.#showOthers();
  }

  #showOthers() {
    const names = new Set(this.tests.all().map(ownerOf));
    const others = [...names].filter((name) => !same(name, this.participant));
    byId("others").replaceChildren("Have you been here before? Go on as");
    for (const name of others) {
      const button = add(byId("others"), "button", { type: "button", class: "quiet" }, name);
      button.addEventListener("click", () => this.#become(name));
    }
    byId("others").hidden = !others.length;
  }

  #become(name) {
    byId("participant").value = name;
    remember("participant", name);
    this.onChange();
  }

  #newName() {
    const taken = this.tests.all().map(ownerOf);
    let number = 1;
    while (taken.some((name) => same(name, `Listener ${number}`))) number++;
    return `Listener ${number}`;
  }

  #forget(runs, what) {
    if (!confirm(`Forget ${what}? Answers that you have not saved as CSV will be lost.`)) return;
    for (const run of runs) this.tests.forget(run);
    if (this.runs.length) this.onChange();
    else this.#become(this.#newName());
  }
}
