// The blind test: starting, resuming and saving it, and asking one trial after another.

import { add, byId, tell } from "listen/dom";
import { DirectionMap } from "listen/map";
import { showResults } from "listen/results";
import { asCsv, newRun } from "listen/runs";
import { Shelf } from "listen/shelf";
import { bursts } from "listen/sounds";
import { findable } from "listen/statistics";
import { answered, finished, Tests } from "listen/storage";

const TRIALS = [64, 192]; // Over all sets, in a short and in a long test.
const LEAST_TARGETS = 20;
const TRIAL_SECONDS = 4.5; // A guess at a listener's pace.
const QUIET_SECONDS = 0.35; // Ahead of each sound.
const NO_TARGETS = "There is no test, since these sets do not share enough directions.";
const NO_NAME = "Give a name, under which your tests are kept apart from other people's.";
const NOT_CHECKED = "To go on, first press Start above, for the check of your headphones.";
const ONE_IS_OPEN =
  "You have not finished a test. It stays in your list, and you can go on with it later. " +
  "Start another?";
const OVERTAKEN = "This test was changed in another tab, so that last answer was not counted.";
const NOT_STORED =
  "This browser does not let the page keep your answers. Save them before you close or reload it.";

export class BlindTest {
  #explorer = null;
  #asked = null; // While a trial is shown.

  constructor(data) {
    this.data = data;
    this.tests = new Tests(data.id);
    this.shelf = new Shelf(this.tests, () => this.#asked || this.#showOverview());
    this.map = new DirectionMap(byId("trial-map"), "Where you heard the sound", () => {
      byId("confirm").ariaDisabled = "false";
    });
    this.#offerLengths();
    const actions = {
      "start-test": () => this.#start(),
      resume: () => this.#open(this.shelf.run),
      replay: () => this.#play(0),
      // A button that was truly disabled would take the focus away on a double click.
      confirm: () => (this.map.direction ? this.#answer() : this.map.focus()),
      pause: () => this.#leave("test"),
      save: () => this.#save(),
    };
    for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
    this.map.svg.addEventListener("keydown", (event) => {
      const id = { Enter: "confirm", " ": "replay" }[event.key];
      if (id) event.preventDefault();
      if (id && !event.repeat) byId(id).click();
    });
    this.#showOverview();
  }

  // Until the headphones have been checked, earlier results can be seen, but nothing is played.
  allow(explorer) {
    this.#explorer = explorer;
    const { run } = this.shelf;
    if (run && !finished(run)) explorer.surroundings = run;
    this.#showOverview();
  }

  #offerLengths() {
    const count = this.data.sets.length;
    TRIALS.forEach((trials, longer) => {
      const targets = 2 * Math.round(Math.max(trials / count, LEAST_TARGETS * (1 + longer)) / 2);
      const minutes = Math.round((targets * count * TRIAL_SECONDS) / 60);
      const words = `${targets * count} sounds, about ${minutes} minutes`;
      add(byId("length"), "option", { value: targets }, words);
    });
    const showPower = () => {
      const { confusion, polar } = findable(Number(byId("length").value), count);
      byId("power").textContent =
        `A test of this length usually finds a difference between two sets of ${confusion} ` +
        `percentage points in front-back confusions, or of ${polar}° in height. It will often ` +
        "miss a smaller one.";
    };
    byId("length").addEventListener("change", showPower);
    showPower();
  }

  #showOverview() {
    const [{ run, runs, participant }, ready] = [this.shelf, this.#explorer !== null];
    const [done, open] = [run && finished(run), run && !finished(run)];
    const possible = this.data.targets.every((half) => half.length);
    const reasons = [
      [!possible, NO_TARGETS],
      [!participant, NO_NAME],
      [!ready, NOT_CHECKED],
    ];
    const [, obstacle = ""] = reasons.find(([holds]) => holds) ?? [];
    this.shelf.show();
    if (done) showResults(run, this.data.sets);
    byId("explore").hidden = !ready;
    byId("results").hidden = !done;
    byId("test").hidden = !ready && !this.tests.all().length;
    byId("save").hidden = !runs.some((one) => answered(one).length);
    tell("resume", open ? `Go on (${answered(run).length} of ${run.trials.length} done)` : "");
    tell("test-message", obstacle);
    byId("resume").disabled = byId("start-test").disabled = Boolean(obstacle);
    byId("start-test").textContent = run ? "Start a new test" : "Start the test";
    byId("start-test").className = open ? "" : "primary";
  }

  #start() {
    const { runs, participant } = this.shelf;
    if (!runs.every(finished) && !confirm(ONE_IS_OPEN)) return;
    const conditions = { participant, room: this.data.room.name, ...this.#explorer.surroundings };
    const run = newRun(this.data, Number(byId("length").value), conditions);
    this.#keep(run);
    this.#open(run);
  }

  #open(run) {
    if (!run || finished(run)) return this.#showOverview();
    this.shelf.choose(run);
    this.#explorer.setPlaying(false);
    this.#explorer.surroundings = run;
    // A test that was taken more quietly must not go on at this tab's volume.
    const [volume, last] = [byId("volume"), answered(run).at(-1)];
    if (last?.volumeDb < volume.valueAsNumber) {
      volume.value = last.volumeDb;
      volume.dispatchEvent(new Event("input"));
    }
    for (const id of ["explore", "results", "test"]) byId(id).hidden = true;
    byId("trial").hidden = false;
    this.#ask(run);
    byId("trial").scrollIntoView();
  }

  #ask(run) {
    const { trials, started, roomDb, equalised } = run;
    const done = answered(run).length;
    const { set, direction, levelDb } = trials[done];
    byId("confirm").ariaDisabled = "true";
    byId("count").textContent = `Sound ${done + 1} of ${trials.length}`;
    Object.assign(byId("progress"), { max: trials.length, value: done });
    this.map.show(null);
    this.#asked = { started, done, levelDb, plays: 0, since: performance.now() };
    this.#explorer.player.place({ set, direction, roomDb, equalised });
    this.#play(QUIET_SECONDS);
  }

  #play(delay) {
    this.#asked.plays += 1;
    this.#explorer.player.play(bursts(this.data.rate), { levelDb: this.#asked.levelDb, delay });
    this.map.focus();
  }

  #answer() {
    const { started, done, plays, since } = this.#asked;
    const [seconds, volumeDb] = [(performance.now() - since) / 1000, byId("volume").valueAsNumber];
    const run = this.tests.get(started);
    const counts = run && answered(run).length === done;
    if (counts) {
      Object.assign(run.trials[done], { answer: this.map.direction, plays, seconds, volumeDb });
      this.#keep(run);
    }
    if (run && !finished(run)) this.#ask(run);
    else this.#leave(counts ? "results" : "test");
    if (!counts) tell(this.#asked ? "problem" : "test-message", OVERTAKEN);
  }

  #keep(run) {
    tell("problem", this.tests.put(run) ? "" : NOT_STORED);
  }

  #leave(section) {
    this.#asked = null;
    this.#explorer.player.stop();
    byId("trial").hidden = true;
    this.#showOverview();
    byId(section).scrollIntoView();
  }

  #save() {
    const file = new Blob([asCsv(this.shelf.runs, this.data.sets)], { type: "text/csv" });
    const link = { href: URL.createObjectURL(file), download: "blind_test.csv" };
    Object.assign(document.createElement("a"), link).click();
  }
}
