"use strict";
// Polls /status.json and shows it: the meter and its tone, the sky plot, the spectrum and the picture.

// The meter's range of Eb/N0, as on the terminal's panel.
const FLOOR_DB = -12;
const CEILING_DB = 18;
// The tone rises three octaves over the meter, so that a decibel is about a semitone.
const LOWEST_PITCH_HZ = 250;
const PITCH_RATIO = 8;
// Changes are smoothed over this long, or they would click.
const TONE_SMOOTHING_S = 0.02;
const SIGNAL_LOUDNESS = 0.3;
const SEARCHING_LOUDNESS = 0.05;

const POLL_MS = 100;
const RECONNECT_MS = 1000;
const PICTURE_POLL_MS = 300;
const TIMEOUT_MS = 3000;
const REPORT_TIMEOUT_MS = 60000;

// The server sends lines of this many grey bytes.
const PICTURE_WIDTH = 512;
// About this many scan lines are as long on the ground as one of those pixels is wide.
const LINES_PER_PIXEL = 4.5;
// A longer picture is thinned to this many rows, to spare the phone.
const MAX_PICTURE_ROWS = 700;
// By this many lines, the server's contrast stretch has settled.
const SETTLED_LINES = 600;

// The spectrum's box in index.html is this many decibels high, with the noise floor near its foot.
const SPECTRUM_HEIGHT_DB = 22;
const SPECTRUM_FLOOR_DB = 20;
// The noise floor is taken as the tenth percentile of the 128 bins.
const FLOOR_RANK = 12;

const $ = (id) => document.getElementById(id);
const get = (path, timeoutMs = TIMEOUT_MS) => fetch(path, { signal: AbortSignal.timeout(timeoutMs) });
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const meterShare = (db) => clamp((db - FLOOR_DB) / (CEILING_DB - FLOOR_DB), 0, 1);
const twoDigits = (n) => String(Math.floor(n)).padStart(2, "0");

function clock(seconds) {
  const hours = seconds >= 3600 ? `${Math.floor(seconds / 3600)}:` : "";
  return `${hours}${twoDigits((seconds / 60) % 60)}:${twoDigits(seconds % 60)}`;
}

let tone = null;
let latest = null;
let bestDb = null;
let grey = [];
let isFetchingPicture = false;
let hasReport = false;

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

function barColour(db, framesDb, cleanDb) {
  if (db >= cleanDb) return "#007a24";
  if (db >= framesDb) return "#e08000";
  return "#d00000";
}

function showLevel(db, loudness) {
  const [framesDb, cleanDb] = latest?.marks_db ?? [];
  const share = meterShare(db ?? FLOOR_DB);
  // Until the first status, nothing says where the marks belong.
  $("frames-mark").hidden = framesDb === cleanDb;
  $("clean-mark").hidden = cleanDb === undefined;
  $("frames-mark").style.left = `${100 * meterShare(framesDb)}%`;
  $("clean-mark").style.left = `${100 * meterShare(cleanDb)}%`;
  $("level").textContent = db === null ? "No signal" : `${db.toFixed(1)} dB`;
  $("meter").setAttribute("aria-valuenow", db ?? FLOOR_DB);
  $("bar").style.width = `${100 * share}%`;
  $("bar").style.background = barColour(db, framesDb, cleanDb);
  if (db !== null) bestDb = Math.max(bestDb ?? db, db);
  $("best").hidden = bestDb === null;
  $("best").style.left = `${100 * meterShare(bestDb)}%`;
  if (!tone) return;
  const now = tone.context.currentTime;
  tone.pitch.frequency.setTargetAtTime(LOWEST_PITCH_HZ * PITCH_RATIO ** share, now, TONE_SMOOTHING_S);
  tone.loudness.gain.setTargetAtTime(loudness, now, TONE_SMOOTHING_S);
}

function countdown(aim) {
  if (aim.sets_in_s === null) return "No pass soon";
  if (aim.rises_in_s > 0) return `Rises there in ${clock(aim.rises_in_s)}`;
  return `Sets in ${clock(aim.sets_in_s)}`;
}

function showPointing(aim) {
  $("pointing").hidden = !aim;
  if (!aim) return;
  const place = ([azimuth, elevation]) => {
    const angle = (azimuth * Math.PI) / 180;
    const radius = 90 - Math.max(elevation, 0);
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  };
  const isDown = aim.rises_in_s > 0;
  const wanted = isDown && aim.track.length ? aim.track[0] : [aim.azimuth_deg, aim.elevation_deg];
  $("track").setAttribute("points", aim.track.map(place).join(" "));
  $("satellite").setAttribute("transform", `translate(${place(wanted)})`);
  $("name").textContent = aim.satellite;
  $("azimuth").textContent = `Az ${wanted[0].toFixed(0)}°`;
  $("elevation").textContent = `El ${wanted[1].toFixed(0)}°`;
  $("countdown").textContent = countdown(aim);
}

function showSpectrum(status) {
  const bins = status.spectrum_db;
  const floorDb = [...bins].sort((a, b) => a - b)[FLOOR_RANK];
  $("radio").hidden = !bins.length;
  const points = bins.map((db, n) => [n, clamp(SPECTRUM_FLOOR_DB - (db - floorDb), 0, SPECTRUM_HEIGHT_DB)]);
  const outline = [[0, SPECTRUM_HEIGHT_DB], ...points, [bins.length - 1, SPECTRUM_HEIGHT_DB]];
  $("spectrum").setAttribute("points", outline.join(" "));
  $("source").textContent = `${status.source}, ±${status.rate_hz / 2e3} kHz`;
}

function showList(id, items, fill) {
  const list = $(id);
  const content = JSON.stringify(items);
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

function drawPicture() {
  const step = Math.ceil(grey.length / MAX_PICTURE_ROWS);
  const image = new ImageData(PICTURE_WIDTH, Math.ceil(grey.length / step));
  const pixels = new Uint32Array(image.data.buffer);
  for (let n = 0; n < pixels.length; n++) {
    const line = grey[step * Math.floor(n / PICTURE_WIDTH)];
    // Opaque, with the same level in red, green and blue.
    pixels[n] = 0xff000000 + 0x010101 * line[n % PICTURE_WIDTH];
  }
  const canvas = $("picture");
  canvas.height = image.height;
  canvas.style.aspectRatio = `${PICTURE_WIDTH} / ${grey.length / LINES_PER_PIXEL}`;
  canvas.getContext("2d").putImageData(image, 0, 0);
}

async function growPicture(status) {
  // The contrast stretch suits the lines so far, so at first all are fetched again at each doubling.
  const hasDoubled = Math.clz32(status.lines) !== Math.clz32(grey.length);
  const lines = hasDoubled && status.lines < SETTLED_LINES ? [] : grey;
  const response = await get(`lines/${lines.length}`);
  const bytes = new Uint8Array(await response.arrayBuffer());
  if (latest.pass !== status.pass) return;
  for (let at = 0; at < bytes.length; at += PICTURE_WIDTH) lines.push(bytes.subarray(at, at + PICTURE_WIDTH));
  grey = lines;
  if (grey.length) drawPicture();
}

// The page keeps a copy of the report, because the server ends with the pass.
async function copyReport(path) {
  hasReport = true;
  try {
    const base = `<head><base href="${new URL(path, location)}">`;
    $("report").srcdoc = (await (await get(path, REPORT_TIMEOUT_MS)).text()).replace("<head>", base);
    $("report").hidden = false;
  } catch {
    hasReport = false;
  }
}

function loudnessFor(status) {
  if (status.state !== "receiving") return 0;
  return status.ebn0_db === null ? SEARCHING_LOUDNESS : SIGNAL_LOUDNESS;
}

function figuresText(status) {
  const figures = [status.frames === 1 ? "1 frame" : `${status.frames} frames`];
  if (status.bit_error_rate !== null) figures.push(`${(100 * status.bit_error_rate).toFixed(2)}% errors`);
  if (status.carrier_offset_hz !== null) figures.push(`${(status.carrier_offset_hz / 1e3).toFixed(1)} kHz`);
  if (status.dropped_samples) figures.push(`${status.dropped_samples} samples dropped`);
  return figures.join(" · ");
}

function show(status) {
  if (status.pass !== latest?.pass) {
    bestDb = null;
    grey = [];
    hasReport = false;
    $("picture").height = 0;
    $("picture").style.aspectRatio = "";
    $("report").hidden = true;
  }
  latest = status;
  const others = { waiting: "Waiting", decoding: "Making pictures", finished: "Finished" };
  $("state").textContent = status.locked ? "Locked" : others[status.state] ?? "Searching";
  $("state").className = status.locked ? "locked" : "";
  showLevel(status.ebn0_db, loudnessFor(status));
  $("figures").textContent = figuresText(status);
  $("advice").hidden = !status.advice;
  $("advice").textContent = status.advice;
  showPointing(status.pointing);
  showSpectrum(status);
  showList("coming", status.coming, ([name, start, minutes, peak]) => `${start} ${name}: ${minutes} min, peak ${peak}`);
  showList("earlier", status.earlier, earlierPass);
  showList("notes", status.notes, String);
  if (status.lines > grey.length && !isFetchingPicture) {
    isFetchingPicture = true;
    growPicture(status).catch(() => {}).finally(() => setTimeout(() => (isFetchingPicture = false), PICTURE_POLL_MS));
  }
  if (status.report && !hasReport) copyReport(status.report);
}

async function poll() {
  let waitMs = POLL_MS;
  try {
    show(await (await get("status.json")).json());
  } catch {
    $("state").textContent = latest?.state === "finished" ? "Finished" : "Reconnecting";
    $("state").className = "";
    showLevel(null, 0);
    waitMs = RECONNECT_MS;
  }
  setTimeout(poll, waitMs);
}
poll();
