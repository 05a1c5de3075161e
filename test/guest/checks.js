// What the suites in the guest share.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { openDevice } from 'tapewire';

const CONTROLS = '/run/st-guest';
const DRIVER = '/sys/bus/scsi/drivers/st';
const QUIRKS =
  'logical-blocks not-ready no-residue density cleaning alert no-alert-bits no-memory no-logs bad-item short-spacing';
const CHECK_TIMEOUT_MS = 600_000;

export const shell = (script) => execFileSync('bash', ['-euo', 'pipefail', '-c', script], { encoding: 'utf8' });

/** Does what the guest's `quirk` command does. Under emulation, starting a program takes a fifth of a second. */
export function quirk(name, value = 1) {
  writeFileSync(`${CONTROLS}/quirks`, `${name} ${value}\n`);
}

/** Does what the guest's `new-tape` command does. */
export function newTape({ capacity, reserve, writeProtected = false } = {}) {
  const defaults = readFileSync(`${CONTROLS}/defaults`, 'utf8').split(' ');
  const address = readdirSync(DRIVER).find((name) => name.startsWith('0:'));
  writeFileSync(`${DRIVER}/unbind`, address);
  const tape = [capacity ?? defaults[0], reserve ?? defaults[1], Number(writeProtected)];
  writeFileSync(`${CONTROLS}/changer`, `${tape.join(' ')}\n`);
  writeFileSync(`${DRIVER}/bind`, address);
}

/** Leaves a drive that has no quirks, and a blank tape. */
export function resetDrive() {
  for (const name of QUIRKS.split(' ')) quirk(name, 0);
  newTape();
}

function withTimeout(work) {
  let timer;
  const timeout = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error('the check did not end in time')), CHECK_TIMEOUT_MS);
  });
  return Promise.race([work, timeout]).finally(() => clearTimeout(timer));
}

/** Runs the checks in order, each after `prepare`, and prints a line for each. A failure sets the exit status. */
export async function runChecks(checks, prepare = resetDrive) {
  for (const [title, check] of Object.entries(checks)) {
    try {
      prepare();
      await withTimeout(check());
      console.log(`passed: ${title}`);
    } catch (error) {
      process.exitCode = 1;
      console.log(`FAILED: ${title}\n${error.stack}`);
    }
  }
}

export async function withDrive(address, options, action) {
  const drive = await openDevice(address, options);
  try {
    return await action(drive);
  } finally {
    await drive.close().catch(() => {});
  }
}
