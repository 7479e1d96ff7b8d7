// From the headphones' check to free listening and the blind test.

import { BlindTest } from "listen/blind";
import { checkHeadphones } from "listen/check";
import { loadData } from "listen/data";
import { byId, tell } from "listen/dom";
import { Explorer } from "listen/explore";
import { Player, toGain } from "listen/player";
import { recall, remember } from "listen/storage";

async function main() {
  const data = await loadData();
  const volume = byId("volume");
  volume.value = recall("volume") ?? volume.value;
  volume.addEventListener("input", () => remember("volume", volume.value));
  const test = new BlindTest(data);
  byId("begin").disabled = false;
  // Browsers start sound only after a click.
  await new Promise((resolve) => byId("begin").addEventListener("click", resolve));
  byId("begin").parentElement.hidden = true;
  const player = startSound(data);
  await checkHeadphones(player);
  byId("check").hidden = true;
  const explorer = new Explorer(player);
  test.allow(explorer);
  explorer.setPlaying(true);
  explorer.map.focus();
}

function startSound(data) {
  // Otherwise an iPhone's silent switch mutes the page.
  if (navigator.audioSession) navigator.audioSession.type = "playback";
  const context = new AudioContext({ sampleRate: data.rate });
  // A phone suspends the sound for a call, or when its screen locks.
  document.addEventListener("click", () => context.state !== "running" && context.resume());
  const [player, volume] = [new Player(context, data), byId("volume")];
  player.output.gain.value = toGain(volume.valueAsNumber);
  volume.addEventListener("input", () => player.setVolume(volume.valueAsNumber));
  return player;
}

main().catch((error) => {
  tell("problem", `The page could not start (${error.message}). Open it in a current browser.`);
});
