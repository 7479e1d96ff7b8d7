// Free listening: the direction, the set, the sound and the surroundings.

import { measuredAt } from "listen/directions";
import { add, byId, tell } from "listen/dom";
import { DirectionMap } from "listen/map";
import { bursts, fromFile } from "listen/sounds";

const UPDATE_MS = 30; // Between two placings of a source that is dragged.

export const roomInWords = (name) => name.replace("-", " ");

export class Explorer {
  #set = 0;
  #ownSound = null;
  #playing = false;
  #waiting = false;

  constructor(player) {
    this.player = player;
    this.map = new DirectionMap(byId("explore-map"), "The sound's direction", () => this.#update());
    this.map.show([30, 0]);
    this.#offerSets();
    this.#offerSounds();
    this.#offerSurroundings();
    byId("play").addEventListener("click", () => this.setPlaying(!this.#playing));
  }

  get surroundings() {
    const roomDb = byId("room").checked ? byId("room-level").valueAsNumber : null;
    return { roomDb, equalised: byId("equaliser").checked };
  }

  set surroundings({ roomDb, equalised }) {
    byId("room").checked = roomDb !== null;
    if (roomDb !== null) byId("room-level").value = roomDb;
    byId("equaliser").checked = equalised;
    this.#update();
  }

  setPlaying(playing) {
    tell("file-problem", "");
    this.#playing = playing;
    byId("play").textContent = playing ? "Pause" : "Play";
    if (!playing) return this.player.stop();
    this.#place();
    const sound = byId("own").checked ? this.#ownSound : bursts(this.player.context.sampleRate);
    this.player.play(sound, { loop: true });
  }

  #update() {
    const { direction } = this.map;
    this.map.show(direction, measuredAt(this.player.sets[this.#set], direction));
    byId("room-level").disabled = !byId("room").checked;
    const level = byId("room-level").valueAsNumber;
    byId("room-level-db").textContent = `${level > 0 ? "+" : ""}${level} dB`;
    if (this.#waiting) return;
    this.#waiting = true;
    setTimeout(() => {
      this.#waiting = false;
      if (this.#playing) this.#place();
    }, UPDATE_MS);
  }

  #place() {
    this.player.place({ set: this.#set, direction: this.map.direction, ...this.surroundings });
  }

  #offerSets() {
    const choices = this.player.sets.map(({ name }, index) => {
      const label = add(byId("sets"), "label");
      const choice = add(label, "input", { type: "radio", name: "set" });
      choice.checked = index === 0;
      add(label, "bdi", {}, name);
      add(label, "kbd", { "aria-hidden": true }, index + 1);
      choice.addEventListener("change", () => {
        this.#set = index;
        this.#update();
      });
      return choice;
    });
    add(byId("sets"), "div", { class: "small" }, "The last is an average of many people's ears.");
    document.addEventListener("keydown", ({ key, target, ctrlKey, altKey, metaKey }) => {
      if (target === byId("participant")) return;
      if (!(byId("explore").hidden || ctrlKey || altKey || metaKey)) choices[key - 1]?.click();
    });
  }

  #offerSounds() {
    for (const id of ["noise", "own"]) {
      byId(id).addEventListener("change", () => this.setPlaying(true));
    }
    byId("choose").addEventListener("click", () => byId("file").click());
    byId("file").addEventListener("change", async ({ target }) => {
      const [file] = target.files;
      if (!file) return;
      target.value = ""; // Or picking the same file again would change nothing.
      try {
        this.#ownSound = await fromFile(this.player.context, file);
      } catch (error) {
        return tell("file-problem", error.message);
      }
      tell("file-problem", "");
      byId("own-name").textContent = file.name;
      byId("own").parentElement.hidden = false;
      byId("own").checked = true;
      if (!byId("explore").hidden) this.setPlaying(true);
    });
  }

  #offerSurroundings() {
    const { room, sets } = this.player;
    const [min, max] = room.rangeDb;
    Object.assign(byId("room-level"), { min, max, value: room.levelDb });
    byId("room").checked = room.on;
    byId("room-name").textContent = `In a ${roomInWords(room.name)}`;
    const offered = sets.some(({ equaliser }) => equaliser);
    Object.assign(byId("equaliser"), { checked: offered, disabled: !offered });
    if (!offered) byId("equaliser-name").append(" (not given)");
    else if (!sets.every(({ equaliser }) => equaliser)) {
      byId("equaliser-name").append(" (it stays on in a set that has it built in)");
    }
    for (const id of ["room", "room-level", "equaliser"]) {
      byId(id).addEventListener("input", () => this.#update());
    }
    this.#update();
  }
}
