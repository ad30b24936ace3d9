"use strict";
const FLOOR_DB = -12, CEILING_DB = 18;
const POLL_MS = 100, WIDTH = 512, LINES_PER_PIXEL = 4.5;
const $ = (id) => document.getElementById(id);
const get = (path, ms = 3000) => fetch(path, { signal: AbortSignal.timeout(ms) });
const share = (db) => Math.min(Math.max((db - FLOOR_DB) / (CEILING_DB - FLOOR_DB), 0), 1);
const pad = (n) => String(Math.floor(n)).padStart(2, "0");
const clock = (s) => `${s >= 3600 ? Math.floor(s / 3600) + ":" : ""}${pad((s / 60) % 60)}:${pad(s % 60)}`;
let tone = null, latest = null, bestDb = null, grey = [], fetching = false, reported = false;

$("tone").onclick = () => {
  if (tone) {
    tone.context.close();
    tone = null;
  } else {
    const context = new AudioContext();
    tone = { context, pitch: new OscillatorNode(context), loudness: new GainNode(context, { gain: 0 }) };
    tone.pitch.connect(tone.loudness).connect(context.destination);
    tone.pitch.start();
    navigator.wakeLock?.request().catch(() => {});
  }
  $("tone").setAttribute("aria-pressed", Boolean(tone));
  $("tone").textContent = tone ? "Tone on" : "Tone off";
};

function showLevel(db, loudness) {
  const [framesDb, cleanDb] = latest?.marks_db ?? [];
  $("frames-mark").hidden = framesDb === cleanDb;
  $("frames-mark").style.left = `${100 * share(framesDb)}%`;
  $("clean-mark").style.left = `${100 * share(cleanDb)}%`;
  $("level").textContent = db === null ? "No signal" : `${db.toFixed(1)} dB`;
  $("meter").setAttribute("aria-valuenow", db ?? FLOOR_DB);
  $("bar").style.width = `${100 * share(db ?? FLOOR_DB)}%`;
  $("bar").style.background = db >= cleanDb ? "#007a24" : db >= framesDb ? "#e08000" : "#d00000";
  if (db !== null) bestDb = Math.max(bestDb ?? db, db);
  $("best").hidden = bestDb === null;
  $("best").style.left = `${100 * share(bestDb)}%`;
  // Three octaves over the meter, so that a decibel is about a semitone.
  tone?.pitch.frequency.setTargetAtTime(250 * 8 ** share(db ?? FLOOR_DB), tone.context.currentTime, 0.02);
  tone?.loudness.gain.setTargetAtTime(loudness, tone.context.currentTime, 0.02);
}

function showPointing(aim) {
  $("pointing").hidden = !aim;
  if (!aim) return;
  const place = ([azimuth, elevation]) => {
    const angle = (azimuth * Math.PI) / 180, radius = 90 - Math.max(elevation, 0);
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  };
  const isDown = aim.rises_in_s > 0;
  const wanted = isDown && aim.track.length ? aim.track[0] : [aim.azimuth_deg, aim.elevation_deg];
  $("track").setAttribute("points", aim.track.map(place).join(" "));
  $("satellite").setAttribute("transform", `translate(${place(wanted)})`);
  $("name").textContent = aim.satellite;
  $("azimuth").textContent = `Az ${wanted[0].toFixed(0)}°`;
  $("elevation").textContent = `El ${wanted[1].toFixed(0)}°`;
  $("countdown").textContent = aim.sets_in_s === null ? "No pass soon"
    : isDown ? `Rises there in ${clock(aim.rises_in_s)}` : `Sets in ${clock(aim.sets_in_s)}`;
}

function showSpectrum(status) {
  const bins = status.spectrum_db, floor = [...bins].sort((a, b) => a - b)[12];
  $("radio").hidden = !bins.length;
  const points = bins.map((db, n) => [n, Math.min(Math.max(20 - (db - floor), 0), 22)]);
  $("spectrum").setAttribute("points", [[0, 22], ...points, [127, 22]].join(" "));
  $("source").textContent = `${status.source}, ±${status.rate_hz / 2e3} kHz`;
}

function showList(id, items, fill) {
  const list = $(id), content = JSON.stringify(items);
  if (list.dataset.content === content) return;
  list.dataset.content = content;
  list.parentElement.hidden = !items.length;
  list.replaceChildren(...items.map((item) => {
    const row = document.createElement("li");
    row.append(fill(item));
    return row;
  }));
}

function earlierPass(pass) {
  const link = document.createElement("a");
  link.textContent = `${pass.time} ${pass.satellite}: ${pass.failure ?? pass.facts}`;
  if (pass.page) link.href = `passes/${encodeURIComponent(pass.folder)}/${pass.page}`;
  return link;
}

async function growPicture(status) {
  // The stretch suits the lines so far, so the first are fetched again as it settles.
  const isDoubled = Math.clz32(status.lines) !== Math.clz32(grey.length) && status.lines < 600;
  const kept = isDoubled ? [] : grey, canvas = $("picture");
  const bytes = new Uint8Array(await (await get(`lines/${kept.length}`)).arrayBuffer());
  if (latest.pass !== status.pass) return;
  for (let at = 0; at < bytes.length; at += WIDTH) kept.push(bytes.subarray(at, at + WIDTH));
  grey = kept;
  if (!grey.length) return;
  const step = Math.ceil(grey.length / 700), image = new ImageData(WIDTH, Math.ceil(grey.length / step));
  const pixels = new Uint32Array(image.data.buffer);
  pixels.forEach((_, n) => (pixels[n] = 0xff000000 + 0x010101 * grey[step * Math.floor(n / WIDTH)][n % WIDTH]));
  canvas.height = image.height;
  canvas.style.aspectRatio = `${WIDTH} / ${grey.length / LINES_PER_PIXEL}`;
  canvas.getContext("2d").putImageData(image, 0, 0);
}

async function copyReport(path) {
  reported = true;
  try {
    const base = `<head><base href="${new URL(path, location)}">`;
    $("report").srcdoc = (await (await get(path, 60000)).text()).replace("<head>", base);
    $("report").hidden = false;
  } catch {
    reported = false;
  }
}

function show(status) {
  if (status.pass !== latest?.pass) {
    [bestDb, grey, reported] = [null, [], false];
    $("picture").height = 0;
    $("picture").style.aspectRatio = "";
    $("report").hidden = true;
  }
  latest = status;
  const isReceiving = status.state === "receiving";
  const others = { waiting: "Waiting", decoding: "Making pictures", finished: "Finished" };
  $("state").textContent = status.locked ? "Locked" : others[status.state] ?? "Searching";
  $("state").className = status.locked ? "locked" : "";
  showLevel(status.ebn0_db, !isReceiving ? 0 : status.ebn0_db === null ? 0.05 : 0.3);
  $("figures").textContent = [
    `${status.frames} frames`,
    status.bit_error_rate !== null && `${(100 * status.bit_error_rate).toFixed(2)}% errors`,
    status.carrier_offset_hz !== null && `${(status.carrier_offset_hz / 1e3).toFixed(1)} kHz`,
    status.dropped_samples && `${status.dropped_samples} samples dropped`,
  ].filter(Boolean).join(" · ");
  $("advice").hidden = !status.advice;
  $("advice").textContent = status.advice;
  showPointing(status.pointing);
  showSpectrum(status);
  showList("coming", status.coming, ([name, start, minutes, peak]) => `${start} ${name}: ${minutes} min, peak ${peak}`);
  showList("earlier", status.earlier, earlierPass);
  showList("notes", status.notes, String);
  if (status.lines > grey.length && !fetching) {
    fetching = true;
    growPicture(status).catch(() => {}).finally(() => setTimeout(() => (fetching = false), 300));
  }
  if (status.report && !reported) copyReport(status.report);
}

async function poll() {
  let waitMs = POLL_MS;
  try {
    show(await (await get("status.json")).json());
  } catch {
    $("state").textContent = latest?.state === "finished" ? "Finished" : "Reconnecting";
    $("state").className = "";
    showLevel(null, 0);
    waitMs = 1000;
  }
  setTimeout(poll, waitMs);
}
poll();
