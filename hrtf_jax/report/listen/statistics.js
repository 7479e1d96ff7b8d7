// A run's errors, their 95 % intervals, and which differences are more than chance.
// Intervals are Wilson's for the share of confusions, and Student's for the two errors.

import { DEGREE, toVector } from "listen/directions";
import { repeatable, shuffled } from "listen/random";

export const MEASURES = ["confusion", "lateral", "polar"];
const Z = 1.959964;
const FALSE_ALARMS = 0.05; // At most so many tests of equal sets find any difference.
const LUCKY_GUESSES = 0.001; // At most so many listeners who guess are taken to have heard.
const POINTER_DEG = 0.5; // About a pixel of the map. A smaller difference is not the listener's.
const FOUR_IN_FIVE = 0.84; // In deviations.
// Of one trial, for a listener who confuses one sound in four and scatters by 22° in height.
const USUAL_SCATTER = { confusion: 43, polar: 14 };
const DRAWS = 40_000; // Enough to resolve both of those with nine sets.
const ENOUGH = 1_000; // Once so many draws match the answers, no verdict can change any more.

// A confusion is 0 or 100 %. The polar angle is mirrored to the front, so that none counts twice.
export function errorsOf(direction, answer) {
  const [played, heard] = [direction, answer].map((one) => {
    const [x, y, z] = toVector(one);
    return { behind: x < 0, lateral: Math.asin(y), polar: Math.atan2(z, Math.abs(x)) };
  });
  return {
    confusion: played.behind === heard.behind ? 0 : 100,
    lateral: Math.abs(played.lateral - heard.lateral) / DEGREE,
    polar: Math.abs(played.polar - heard.polar) / DEGREE,
  };
}

// Of a finished run. `scores[set][measure]` is [mean, lower end, upper end].
export function analyse(trials) {
  const bySet = [];
  for (const trial of trials) {
    bySet[trial.set] ??= [];
    bySet[trial.set][trial.target] = trial;
  }
  const errors = bySet.map((own) =>
    forMeasures((measure) => own.map((one) => errorsOf(one.direction, one.answer)[measure])),
  );
  const scores = errors.map((own) =>
    forMeasures((measure) => (measure === "confusion" ? wilson : student)(own[measure])),
  );
  const lucky = LUCKY_GUESSES / (bySet.length * MEASURES.length);
  const heard = bySet.some((own) => MEASURES.some((one) => chanceOfGuessing(own, one) <= lucky));
  return { scores, heard, differences: heard ? differencesIn(errors) : [] };
}

// Every pair of sets is compared on every measure, and the comparisons share FALSE_ALARMS.
function differencesIn(errors) {
  const comparisons = errors.flatMap((own, one) =>
    errors.slice(0, one).flatMap((theirs, other) =>
      MEASURES.map((measure) => {
        const gaps = own[measure].map((error, target) => error - theirs[measure][target]);
        const [better, worse] = sum(gaps) < 0 ? [one, other] : [other, one];
        const shows = Math.abs(sum(gaps)) >= POINTER_DEG * gaps.length;
        return { measure, better, worse, chance: shows ? chanceOfGaps(gaps) : 1 };
      }),
    ),
  );
  return comparisons.filter(({ chance }) => chance <= FALSE_ALARMS / comparisons.length);
}

// The differences that four tests in five find, by the normal approximation. The quantile for the
// comparisons' share of FALSE_ALARMS is within 0.04 of the true one, for two to nine sets.
export function findable(perSet, sets) {
  const tail = FALSE_ALARMS / (MEASURES.length * sets * (sets - 1));
  const root = Math.sqrt(-2 * Math.log(tail));
  const deviations = root - Math.log(2 * Math.PI * root ** 2) / (2 * root) + FOUR_IN_FIVE;
  const gap = (scatter) => Math.round(deviations * scatter * Math.sqrt(2 / perSet));
  return { confusion: gap(USUAL_SCATTER.confusion), polar: gap(USUAL_SCATTER.polar) };
}

// A paired permutation test: if two sets are alike, each gap might as well have the other sign.
export function chanceOfGaps(gaps) {
  return chanceOf(Math.abs(sum(gaps)), (random) =>
    Math.abs(gaps.reduce((total, gap) => total + (random() < 0.5 ? gap : -gap), 0)),
  );
}

// If the answers are guesses, they fit the sounds as well in any other order.
function chanceOfGuessing(trials, measure) {
  const table = trials.map(({ direction }) =>
    trials.map(({ answer }) => errorsOf(direction, answer)[measure]),
  );
  const fit = (order) => order.reduce((total, answer, sound) => total - table[sound][answer], 0);
  const given = [...trials.keys()];
  return chanceOf(fit(given), (random) => fit(shuffled(given, random)));
}

function chanceOf(observed, draw) {
  const random = repeatable();
  let [reached, drawn] = [1, 1];
  for (; drawn <= DRAWS && reached < ENOUGH; drawn++) reached += draw(random) >= observed - 1e-6;
  return reached / drawn;
}

function wilson(percents) {
  const [count, share] = [percents.length, sum(percents) / percents.length / 100];
  const centre = share + Z ** 2 / (2 * count);
  const margin = Z * Math.sqrt((share * (1 - share) + Z ** 2 / (4 * count)) / count);
  const ends = [centre - margin, centre + margin].map((end) => end / (1 + Z ** 2 / count));
  return [share, ...ends].map((value) => Math.max(100 * value, 0));
}

function student(errors) {
  const [mean, freedom] = [sum(errors) / errors.length, errors.length - 1];
  const variance = sum(errors.map((error) => (error - mean) ** 2)) / freedom;
  // The first terms of the quantile's series, which are within 0.01 of it from 20 trials on.
  const margin = (Z + (Z ** 3 + Z) / (4 * freedom)) * Math.sqrt(variance / errors.length);
  return [mean, Math.max(mean - margin, 0), mean + margin];
}

const sum = (values) => values.reduce((total, value) => total + value, 0);
const forMeasures = (compute) => Object.fromEntries(MEASURES.map((one) => [one, compute(one)]));
