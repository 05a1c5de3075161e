import test from 'ava';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { counted } from '../../dist/shared/text/counted.js';
import { ROOT } from '../support/programs.js';

const NOUNS = [
  ...['bits', 'bytes', 'blocks', 'records', 'marks', 'filemarks', 'files', 'folders', 'members', 'names', 'entries'],
  ...['archives', 'backups', 'runs', 'volumes', 'tapes', 'cartridges', 'drives', 'slots', 'hosts', 'problems'],
  ...['stops', 'times', 'seconds', 'minutes', 'hours', 'days'],
];
const VALUE_AND_NOUN = new RegExp(`(1 to )?\\$\\{([^{}]+)\\} (?:more |other )?(?:${NOUNS.join('|')})\\b`, 'g');
/** A limit that a constant sets is never 1. */
const CONSTANT = /^[A-Z][A-Z_]+\b/;
/** Expressions whose value is a word, not a count. */
const WORDS = ['change.action'];

function sourceFiles() {
  const { include } = JSON.parse(readFileSync(join(ROOT, 'tsconfig.json'), 'utf8'));
  const filesIn = (folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name));
  const paths = include.flatMap((path) => (path.endsWith('.ts') ? path : filesIn(path)));
  return paths.filter((path) => /\.[jt]s$/.test(path));
}

function fixedPluralsIn(path) {
  const matches = [...readFileSync(join(ROOT, path), 'utf8').matchAll(VALUE_AND_NOUN)];
  const counts = matches.filter(([, range, value]) => !range && !CONSTANT.test(value) && !WORDS.includes(value));
  return counts.map(([text]) => `${path}: ${text}`);
}

test('only a count of 1 takes the singular', (t) => {
  const texts = [0, 1, 2].map((count) => counted(count, 'file'));
  t.deepEqual(texts, ['0 files', '1 file', '2 files']);
});

test('a verb agrees with its count', (t) => {
  const texts = [1, 2].map((count) => counted(count, 'file was', 'files were'));
  t.deepEqual(texts, ['1 file was', '2 files were']);
});

test('no message puts a count before a fixed plural, in place of calling counted()', (t) => {
  t.deepEqual(sourceFiles().flatMap(fixedPluralsIn), []);
});
