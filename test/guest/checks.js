// What the suites in the guest share.
import { execFileSync } from 'node:child_process';
import { openDevice } from 'tapewire';

export const shell = (script) => execFileSync('bash', ['-euo', 'pipefail', '-c', script], { encoding: 'utf8' });

/** Runs each check in turn, and prints a line for each. `prepare` comes before every one. */
export async function runChecks(checks, prepare = () => {}) {
  for (const [title, check] of Object.entries(checks)) {
    try {
      prepare();
      await check();
      console.log(`passed: ${title}`);
    } catch (error) {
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
