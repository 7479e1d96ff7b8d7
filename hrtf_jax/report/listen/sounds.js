// What is played: bursts of pink noise, or a file of the listener's.

import { bufferOf, toGain } from "listen/player";

// At full volume, this leaves room for the ears' gain, the test's roving level and the peaks.
const RMS = toGain(-24);
const PEAK = toGain(-10);
const [BURSTS, BURST, GAP, EDGE, REST] = [3, 0.22, 0.06, 0.01, 0.4]; // A count, then seconds.
const MAX_MEGABYTES = 100;

// With `side`, 0 or 1, they are for that side of the headphones alone.
export function bursts(rate, side = null) {
  const noise = levelled(pinkNoise(Math.round((BURSTS * (BURST + GAP) + REST) * rate), rate));
  const samples = noise.map((value, index) => {
    const [time, period] = [index / rate - GAP, BURST + GAP];
    const inside = time < BURSTS * period ? Math.min(time % period, BURST - (time % period)) : 0;
    return value * Math.sin((Math.PI / 2) * Math.min(Math.max(inside / EDGE, 0), 1)) ** 2;
  });
  if (side === null) return bufferOf([samples], rate);
  const silence = new Float32Array(samples.length);
  return bufferOf(side ? [silence, samples] : [samples, silence], rate);
}

// White noise through a pole and a zero in every second octave, from 50 Hz up.
function pinkNoise(length, rate) {
  const samples = new Float32Array(length).map(() => Math.random() - 0.5);
  for (let hz = 50; hz < rate / 2; hz *= 4) {
    const [pole, zero] = [hz, 2 * hz].map((corner) => Math.exp((-2 * Math.PI * corner) / rate));
    let [lastIn, lastOut] = [0, 0];
    samples.forEach((value, index) => {
      lastOut = samples[index] = value - zero * lastIn + pole * lastOut;
      lastIn = value;
    });
  }
  return samples;
}

// Mixed to mono, and no louder than the bursts. Throws an Error whose message is for the listener.
export async function fromFile(context, file) {
  if (file.size > MAX_MEGABYTES * 1e6) {
    throw new Error(`${file.name} is over ${MAX_MEGABYTES} MB. Choose a shorter sound.`);
  }
  let decoded;
  try {
    decoded = await context.decodeAudioData(await file.arrayBuffer());
  } catch {
    throw new Error(
      `This browser cannot play ${file.name}. It is no sound, is damaged, or is of a format that ` +
        "the browser lacks. Choose another.",
    );
  }
  const mono = new Float32Array(decoded.length);
  for (let channel = 0; channel < decoded.numberOfChannels; channel++) {
    const samples = decoded.getChannelData(channel);
    for (let index = 0; index < mono.length; index++) mono[index] += samples[index];
  }
  const samples = levelled(mono);
  if (!samples.every(Number.isFinite)) {
    throw new Error(`${file.name} is silent or damaged. Choose another sound.`);
  }
  // A loop would click where its ends meet.
  const edge = Math.min(Math.round(EDGE * context.sampleRate), samples.length);
  for (let index = 0; index < edge; index++) {
    samples[index] *= index / edge;
    samples[samples.length - 1 - index] *= index / edge;
  }
  return bufferOf([samples], context.sampleRate);
}

function levelled(samples) {
  const power = samples.reduce((sum, value) => sum + value ** 2, 0) / samples.length;
  const peak = samples.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const gain = Math.min(RMS / Math.sqrt(power), PEAK / peak);
  return samples.map((value) => gain * value);
}
