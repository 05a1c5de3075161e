import test from 'ava';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { openDevice } from 'tapewire';
import { withDevice } from '../support/devices.js';
import { testWith } from '../support/needs.js';
import { LOCAL_SHELL, RMT, shellScript, tempFile, tempPath } from '../support/programs.js';

/** Each seek starts from where the previous seek and a read of one byte have left the file. */
const SEEKS = [
  [1, 'start', 1],
  [2, 'start', 2],
  [1, 'current', 4],
  [-2, 'end', 8],
  [-9, 'current', 0],
];

for (const rmtCommand of ['rmt-tar', 'rmt-dump', RMT]) {
  /** `check` gets a device to which the ten digits have been written. They must be all that the file contains at the end. */
  const testOnDigits = (title, check) => {
    testWith(rmtCommand)(`against ${basename(rmtCommand)}, ${title}`, async (t) => {
      const path = tempPath('f');
      const address = `host:${path}`;
      const options = { access: 'read-write', create: true, sshCommand: LOCAL_SHELL, rmtCommand };
      await withDevice(address, options, async (device) => {
        await device.write(Buffer.from('0123456789'));
        await check(t, device, address);
      });
      t.is(readFileSync(path, 'utf8'), '0123456789');
    });
  };

  testOnDigits('a seek counts from the start, the position or the end', async (t, device) => {
    for (const [offset, whence, expected] of SEEKS) {
      t.is(await device.seek(offset, whence), expected);
      t.is(String(await device.read(1)), String(expected));
    }
  });

  testOnDigits('an offset may need more than 32 bits', async (t, device) => {
    t.is(await device.seek(2 ** 33), 2 ** 33);
    t.is(await device.tell(), 2 ** 33);
  });

  testOnDigits('an empty write adds nothing, even past the end', async (t, device) => {
    await device.seek(2 ** 33);
    t.is(await device.write(Buffer.alloc(0)), 0);
  });

  testOnDigits('a file refuses what only a tape can do', async (t, device, address) => {
    await t.throwsAsync(device.status(), { code: 'ENOTTY' });
    t.like(await t.throwsAsync(device.operate('rewind')), { code: 'ENOTTY', operation: 'rewind', address });
  });
}

testWith('rmt-dump')("a name that dump's rmt would cut short is not sent", async (t) => {
  const options = { access: 'write', sshCommand: LOCAL_SHELL, rmtCommand: 'rmt-dump' };
  await t.throwsAsync(openDevice(`host:${tempPath('x'.repeat(62))}`, options), { code: 'ENAMETOOLONG' });
});

/** Asks a server that does not reveal its system for some operations. Returns the requests it got, and the error codes. */
async function operateOnUnknownServer(names, dialect) {
  const log = tempFile('log', '');
  const sshCommand = shellScript(
    `while read a && read b; do echo "$a" >>${log}; case $a in O/dev/null*|I-1) printf 'E20\\nno\\n';; *) echo A0;; esac; done`,
  );
  const stop = new AbortController();
  const device = await openDevice('host:/dev/nsa0', { sshCommand, dialect, signal: stop.signal });
  const results = await Promise.allSettled(names.map((name) => device.operate(name)));
  stop.abort();
  return { sent: readFileSync(log, 'utf8').match(/^I\d+/gm), codes: results.map(({ reason }) => reason?.code) };
}

test.serial('an operation number is never guessed', async (t) => {
  const { sent, codes } = await operateOnUnknownServer(['fsf', 'rewind', 'eod']);
  t.deepEqual(sent, ['I1']);
  t.deepEqual(codes, [undefined, 'ERR_DIALECT', 'ERR_DIALECT']);
});

test.serial('a dialect that is named gives the operation numbers', async (t) => {
  const { sent } = await operateOnUnknownServer(['rewind', 'eod'], 'freebsd');
  t.deepEqual(sent, ['I5', 'I13']);
});
