#!/usr/bin/env node
// Answers tar's writes and keeps nothing: the most that any relay could reach, given tar's wait for each reply.
import { readSync, writeSync } from 'node:fs';

const RECORD = 10240;
const input = Buffer.alloc(1 << 20);
for (let count, awaited = 0; (count = readSync(0, input)) > 0;) {
  if (awaited === 0 && input[0] !== 'W'.charCodeAt(0)) writeSync(1, 'A0\n');
  else if ((awaited = (awaited || `W${RECORD}\n`.length + RECORD) - count) === 0) writeSync(1, `A${RECORD}\n`);
}
