// The report's look-up of words and triphones. lookup.py describes the index, and packs.py the packs.
// Users' text goes into the page as text nodes alone.
"use strict";

const SUGGESTIONS = 16;
const PIXELS_PER_SECOND = 900;
const MU = 255;
const PEAK_LEVEL = 0.7;
const FADE_SECONDS = 0.004;
const TICKS_KHZ = [0.5, 1, 2, 4, 8];

const box = document.getElementById("look-up");
const [input, suggestions, message, output] = ["input", ".suggestions", ".message", ".examples"].map(
  (selector) => box.querySelector(selector),
);
const loaded = new Map();
let playerUrls = [];
// Counts the look-ups, so that a slow one does not overwrite a later one.
let turn = 0;

function load(url) {
  if (!loaded.has(url)) {
    loaded.set(url, new Promise((resolve, reject) => {
      const script = Object.assign(document.createElement("script"), { src: url, onerror: reject });
      script.onload = () => resolve(script.content);
      document.head.append(script);
    }));
  }
  return loaded.get(url);
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// a-b+c is a triphone, and word positions do not count.
function spelled(term) {
  const parts = term.trim().replace(/^(\S+?)-(\S+?)\+(\S+)$/, "$1 $2 $3").split(/\s+/);
  return parts.length > 1 ? parts.map((phone) => phone.replace(/_[BEIS]$/, "")).join(" ") : parts[0];
}

// As folded() in examples.py.
function folded(term) {
  return spelled(term).normalize("NFC").toLowerCase();
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
}

function fromMuLaw(code) {
  return (Math.sign(code) * 32767 * ((1 + MU) ** (Math.abs(code) / 127) - 1)) / MU;
}

async function openExample(column, [number, start, end, first]) {
  const [url, place] = column.utterances[number].split("#");
  const utterance = (await load(url))[place];
  const example = { column, utterance, start, end };
  if (utterance.audio) {
    const cut = (values, perFrame) => values.slice(first * perFrame, (first + end - start) * perFrame);
    example.samples = Int16Array.from(cut(new Int8Array(bytesOf(utterance.audio).buffer), column.shift), fromMuLaw);
    example.spectra = cut(bytesOf(utterance.spectra), column.hertz.length);
  }
  return example;
}

// Every example is about as loud, and fades in and out so that its cuts do not click.
function player({ samples, column }, label) {
  const peak = samples.reduce((highest, sample) => Math.max(highest, Math.abs(sample)), 1);
  const fade = (place) => Math.min(1, Math.min(place, samples.length - 1 - place) / (FADE_SECONDS * column.rate));
  const scaled = samples.map((sample, place) => (sample * fade(place) * PEAK_LEVEL * 32767) / peak);
  const size = scaled.byteLength;
  const wav = new Blob([
    "RIFF", Uint32Array.of(36 + size), "WAVEfmt ", Uint32Array.of(16), Uint16Array.of(1, 1),
    Uint32Array.of(column.rate, 2 * column.rate), Uint16Array.of(2, 16), "data", Uint32Array.of(size), scaled,
  ], { type: "audio/wav" });
  playerUrls.push(URL.createObjectURL(wav));
  return Object.assign(document.createElement("audio"), { controls: true, src: playerUrls.at(-1), ariaLabel: label });
}

function placed(className, text, styles) {
  const span = element("span", className, text);
  Object.assign(span.style, styles);
  return span;
}

// `colourOf` turns a byte of the spectra into red, green, blue and alpha. `longest` is the longest example's seconds.
function spectrogram({ column, utterance, start, end, spectra }, colourOf, longest) {
  const [frames, bands] = [end - start, column.hertz.length];
  const canvas = Object.assign(document.createElement("canvas"), { width: frames, height: bands });
  const image = new ImageData(frames, bands);
  spectra.forEach((value, place) => {
    image.data.set(colourOf(value), 4 * ((bands - 1 - (place % bands)) * frames + Math.floor(place / bands)));
  });
  canvas.getContext("2d").putImageData(image, 0, 0);

  const picture = element("div", "spectrogram", canvas);
  const seconds = (frames * column.shift) / column.rate;
  picture.style.width = `min((100% - 1.6rem) * ${seconds / longest}, ${seconds * PIXELS_PER_SECOND}px)`;
  const across = (frame) => `${(100 * frame) / frames}%`;
  for (const [from, to, phone] of utterance.phones.filter(([from, to]) => to > start && from < end)) {
    const [left, right] = [Math.max(from, start) - start, Math.min(to, end) - start];
    picture.append(placed("phone", phone, { left: across(left), width: across(right - left) }));
  }
  for (const [from, , , , makeshift] of utterance.units) {
    const startsPhone = utterance.phones.some(([first]) => first === from);
    if (makeshift && startsPhone && from > start && from < end) {
      picture.append(placed("makeshift", "", { left: across(from - start) }));
    }
  }
  for (const kilohertz of TICKS_KHZ) {
    const band = column.hertz.findIndex((hertz) => hertz >= 1000 * kilohertz);
    if (band > 0) picture.append(placed("tick", `${kilohertz}`, { bottom: `${(100 * band) / bands}%` }));
  }
  return picture;
}

function unitTable({ utterance, start, end }) {
  const units = utterance.units.filter(([from, to]) => to > start && from < end);
  const rows = units.map(([, , phone, diphone, makeshift, standIn, source, time, blend, blendSource]) => {
    const clauses = [source ? `${source} at ${time} s` : "An average"];
    if (blendSource) clauses.push(`${Math.round(100 * blend)}% from ${blendSource}`);
    if (makeshift) clauses.push(`${diphone} is makeshift (${makeshift})${standIn ? `, from ${standIn}` : ""}`);
    return [phone, clauses.join("; ")];
  });
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const heading = row("th", ["Half", "Came from"]);
  return rows.length ? [element("table", "", heading, ...rows.map((cells) => row("td", cells)))] : [];
}

function figure(example, colourOf, longest) {
  const { column, utterance, start } = example;
  const place = `${utterance.id} at ${((start * column.shift) / column.rate).toFixed(2)} s`;
  const media = example.samples ? [spectrogram(example, colourOf, longest), player(example, place)] : [];
  const transcript = element("p", "", `“${utterance.text}”`);
  const details = element("details", "", element("summary", "", place), transcript, ...unitTable(example));
  return element("figure", "", ...media, details);
}

// One scale serves all the pictures of a look-up, so that they can be compared.
function colourScale(examples, colours) {
  const values = Uint8Array.from(examples.flatMap(({ spectra }) => [...(spectra ?? [])])).sort();
  const [darkest, brightest] = [0.01, 0.995].map((share) => values[Math.floor(share * values.length)]);
  const share = (value) => Math.min(Math.max((value - darkest) / (brightest - darkest || 1), 0), 1);
  return (value) => colours[Math.round(255 * share(value))];
}

function columnNote(column, count, shown) {
  const counted = `${count ? count.toLocaleString("en") : "No"} example${count === 1 ? "" : "s"}`;
  const sentences = [column.is_complete ? `${counted}.` : `${counted} in a sample.`];
  if (!shown && (count || !column.is_complete)) {
    sentences.push("This report holds none of them. To hear some, run trisynth report with this as --look-up.");
  } else if (shown && !column.hertz.length) {
    sentences.push("This speech has neither audio nor features with a spectrum.");
  } else if (shown && column.is_rendered) {
    sentences.push("The dir has no audio, so this is rendered from its features.");
  }
  return sentences.join(" ");
}

async function show(index, number) {
  const ownTurn = turn;
  const opened = await Promise.all(index.columns.map(
    (column) => Promise.all(column.examples[number].map((example) => openExample(column, example))),
  ));
  if (ownTurn !== turn) return;
  const all = opened.flat();
  const colourOf = colourScale(all, index.colours);
  const longest = Math.max(...all.map(({ column, start, end }) => ((end - start) * column.shift) / column.rate));
  output.replaceChildren(...index.columns.map((column, place) => element(
    "div", "",
    element("h3", "", column.title),
    element("p", "note", columnNote(column, column.counts[number], opened[place].length)),
    ...opened[place].map((example) => figure(example, colourOf, longest)),
  )));
  message.textContent = index.notes[number];
}

function suggest(index, typed, shown) {
  const starting = [];
  const containing = [];
  index.folded.forEach((term, number) => {
    if (number !== shown && term.startsWith(typed)) starting.push(number);
    else if (number !== shown && term.includes(` ${typed}`)) containing.push(number);
  });
  suggestions.replaceChildren(...[...starting, ...containing].slice(0, SUGGESTIONS).map((number) => {
    const button = element("button", "", index.terms[number]);
    button.onclick = () => {
      input.value = index.terms[number];
      input.oninput();
    };
    return button;
  }));
}

async function lookUp(index) {
  turn++;
  playerUrls.splice(0).forEach(URL.revokeObjectURL);
  output.replaceChildren();
  const typed = folded(input.value);
  // Phones may differ in their case alone, so what was typed is tried first.
  const exact = index.terms.indexOf(spelled(input.value));
  const number = exact >= 0 ? exact : index.folded.indexOf(typed);
  suggest(index, typed, number);
  const isWhole = !index.is_cut && index.columns.every((column) => column.is_complete);
  const absent = isWhole
    ? "Neither the real nor the synthetic speech has that word or triphone."
    : "That is not among the terms of this report. To search all the speech, run trisynth report with it as --look-up.";
  message.textContent = number < 0 && typed ? absent : "";
  if (number >= 0) await show(index, number);
}

function complain() {
  message.textContent = box.dataset.absent;
}

load(box.dataset.index).then((index) => {
  index.folded = index.terms.map(folded);
  input.oninput = () => lookUp(index).catch(complain);
  input.disabled = false;
  input.value = index.opening;
  input.oninput();
}, complain);
