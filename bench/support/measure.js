import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bash } from '../../test/support/programs.js';

export const MIB = 2 ** 20;
export const RUNS = Number(process.env.BENCH_RUNS ?? 3);

/** Stands in for a test's context: what is handed to it is undone after each section. */
export const section = {
  undo: [],
  teardown: (action) => section.undo.push(action),
  async end() {
    for (const action of section.undo.splice(0).reverse()) await action();
  },
};

const folders = new Set();
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export function ramFolder() {
  const folder = mkdtempSync(join(process.env.BENCH_DIR ?? '/dev/shm', 'tapewire-bench-'));
  folders.add(folder);
  section.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Runs each case in turn, round after round, so that a slow minute hits all of them. Gives the median seconds of each. */
export async function sideBySide(cases, { before, runs = RUNS } = {}) {
  const times = Object.fromEntries(Object.keys(cases).map((name) => [name, []]));
  for (let round = 0; round < runs; round++) {
    for (const [name, work] of Object.entries(cases)) {
      await before?.(name);
      times[name].push(await seconds(typeof work === 'string' ? () => bash(work) : work));
    }
  }
  return Object.fromEntries(Object.entries(times).map(([name, values]) => [name, median(values)]));
}

export const rate = (bytes, time) => bytes / time / 1e6;
export const figure = (value) => (value >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

function targetText({ least, most }) {
  if (least !== undefined) return `>= ${least}`;
  if (most !== undefined) return `<= ${most}`;
  return '';
}

function verdict(value, { least, most }) {
  if (least === undefined && most === undefined) return '';
  const met = value >= (least ?? -Infinity) && value <= (most ?? Infinity);
  return met ? 'met' : 'MISSED';
}

/** One line of the table. The target is `{ least }` or `{ most }`. */
export function report(name, value, target, detail) {
  console.log(`| ${name} | ${figure(value)} | ${targetText(target)} | ${verdict(value, target)} | ${detail} |`);
}

export function reportRates(name, ours, theirs, peer, least) {
  report(`${name}, to ${peer}`, ours / theirs, { least }, `${figure(ours)} and ${figure(theirs)} MB/s`);
}

export function memoryOf(pid, field = 'VmHWM') {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const [, kibibytes] = new RegExp(`${field}:\\s+(\\d+)`).exec(status);
  return (Number(kibibytes) * 1024) / 1e6;
}
