#!/usr/bin/env node
// Answers tar's writes and keeps nothing: the most that any relay could reach, given tar's wait for each reply.
import { readSync, writeSync } from 'node:fs';

const RECORD = 10240;
const WRITE_REQUEST_BYTES = `W${RECORD}\n`.length + RECORD;
const input = Buffer.alloc(1 << 20);

/** What is still to come of the current write request. */
let awaited = 0;
for (;;) {
  const count = readSync(0, input);
  if (count === 0) break;
  if (awaited === 0 && input[0] !== 'W'.charCodeAt(0)) {
    writeSync(1, 'A0\n');
    continue;
  }
  if (awaited === 0) awaited = WRITE_REQUEST_BYTES;
  awaited -= count;
  if (awaited === 0) writeSync(1, `A${RECORD}\n`);
}
