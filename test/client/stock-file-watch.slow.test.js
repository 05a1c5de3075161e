// Files that another program changes while a stock rmt, or a shell's ">", is writing them.
import test from 'ava';
import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, start, TAPEWIRE, tempPath } from '../support/programs.js';
import { until } from '../support/until.js';

const HALF = Buffer.alloc(2 << 20, 'data');

const CHANGES = {
  'left alone': [() => {}],
  deleted: [(path) => fs.rmSync(path), /deleted/],
  emptied: [(path) => fs.truncateSync(path), /shortened/],
  'cut in the middle': [(path) => fs.truncateSync(path, 1000), /shortened/],
  replaced: [
    (path) => {
      fs.writeFileSync(`${path}.new`, 'other');
      fs.renameSync(`${path}.new`, path);
    },
    /replaced|deleted/,
  ],
};

async function copyWithChange(t, script, env, [change, message]) {
  const path = tempPath('archive');
  const { child, done } = start('sh', ['-c', script, TAPEWIRE, path], { env, input: null });
  child.stdin.write(HALF);
  await until(() => fs.statSync(path, { throwIfNoEntry: false })?.size > 1 << 20);
  await sleep(100);
  change(path);
  child.stdin.end(HALF);
  const { status, stderr } = await done;
  t.is(status, message ? 2 : 0, stderr);
  if (message) t.regex(stderr, message);
  else t.true(fs.readFileSync(path).equals(Buffer.concat([HALF, HALF])));
}

for (const [what, change] of Object.entries(CHANGES)) {
  for (const rmt of ['rmt-tar', 'rmt-dump']) {
    testWith(rmt)(`a file behind ${rmt} that is ${what}`, (t) => {
      return copyWithChange(t, '"$0" dd of=host:"$1"', { TAPEWIRE_SSH: LOCAL_SHELL, TAPEWIRE_RMT: rmt }, change);
    });
  }
  test(`a file behind standard output that is ${what}`, (t) => copyWithChange(t, '"$0" dd >"$1"', {}, change));
}
