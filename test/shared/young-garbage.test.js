import test from 'ava';
import { succeed, tempFile } from '../support/programs.js';

/** Prints whether a thread's garbage is collected once 8 MiB are noted, and whether V8's flags are as before. */
const PROGRAM = `
  import { cachedDataVersionTag, GCProfiler } from 'node:v8';
  import { isMainThread, Worker } from 'node:worker_threads';
  import * as young from '${new URL('../../dist/shared/system/young-garbage.js', import.meta.url)}';

  const tag = cachedDataVersionTag();
  if (isMainThread && process.argv[2]) await young.collectYoungGarbageOften();
  const profiler = new GCProfiler();
  profiler.start();
  for (let round = 0; round < 20; round++) young.noteShortLived(8 << 20);
  console.log(profiler.stop().statistics.length >= 20, cachedDataVersionTag() === tag);
  if (isMainThread) new Worker(new URL(import.meta.url), { execArgv: [] });`;

const outputWith = (...words) => succeed(process.execPath, [tempFile('program.mjs', PROGRAM), ...words]);

test('a program that asks for collections gets them, in its workers too, and keeps its cached code', async (t) => {
  t.is(await outputWith('ask'), 'true true\ntrue true\n');
});

test('any other program is left alone', async (t) => {
  t.is(await outputWith(), 'false true\nfalse true\n');
});
