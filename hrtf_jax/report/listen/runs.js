// A run of the blind test: its plan and its CSV.

import { measuredAt } from "listen/directions";
import { shuffled } from "listen/random";
import { errorsOf } from "listen/statistics";
import { answered, FORMAT } from "listen/storage";

const ROVE_DB = 4; // Either way, so that loudness tells neither the set nor the direction.

// Every set is heard from the same targets, half of them in front, and all in one random order.
export function newRun({ sets, targets }, perSet, conditions) {
  const halves = targets.map((half) => shuffled(half));
  const trials = Array.from({ length: perSet }, (_, target) => {
    const half = halves[target % 2];
    const asked = half[Math.floor(target / 2) % half.length];
    return sets.map((one, set) => {
      const levelDb = ROVE_DB * (2 * Math.random() - 1);
      return { set, target, direction: measuredAt(one, asked), levelDb };
    });
  });
  const started = new Date().toISOString();
  return { format: FORMAT, started, ...conditions, trials: shuffled(trials.flat()) };
}

export function asCsv(runs, sets) {
  const rows = runs.flatMap((run) =>
    answered(run).map((trial, index) => {
      const { confusion, lateral, polar } = errorsOf(trial.direction, trial.answer);
      return {
        test_started: run.started,
        trial: index + 1,
        set: sets[trial.set].name,
        target: trial.target + 1,
        azimuth_deg: trial.direction[0],
        elevation_deg: trial.direction[1],
        answer_azimuth_deg: trial.answer[0],
        answer_elevation_deg: trial.answer[1],
        front_back_confusion: confusion / 100,
        lateral_error_deg: lateral,
        polar_error_deg: polar,
        level_db: trial.volumeDb + trial.levelDb,
        room: run.roomDb === null ? "" : run.room,
        room_db: run.roomDb ?? "",
        equaliser: Number(run.equalised),
        plays: trial.plays,
        seconds: trial.seconds,
        participant: run.participant ?? "",
      };
    }),
  );
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(cell))];
  // Without the mark at its start, Excel does not take the file for UTF-8.
  return `\ufeff${lines.map((line) => `${line.join(",")}\r\n`).join("")}`;
}

function cell(value) {
  if (typeof value === "number") return Math.round(100 * value) / 100;
  // A spreadsheet would run such text as a formula.
  const text = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}
