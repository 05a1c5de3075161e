import { spawnSync } from 'node:child_process';
import { usageError } from '../../shared/system/errors.js';
import { parseCount } from '../../shared/text/sizes.js';
import type { Given } from './arguments.js';

const DEFAULT_RECORDS = 10;

/** Gives the function to call with the count of records so far. */
export function checkpoints(
  given: Given,
  variables: Record<string, string | number>,
  direction: 'Read' | 'Write',
  say: (message: string) => void,
): (records: number) => void {
  const every = parseCount(given.last('checkpoint') || String(DEFAULT_RECORDS), '--checkpoint') || Infinity;
  const commands = given.all('checkpoint-action').map((action) => {
    if (action.startsWith('exec=')) return action.slice('exec='.length);
    throw usageError(
      `the only checkpoint action is exec=COMMAND, not "${action}"; for others, run GNU tar through Tapewire: tapewire run tar ...`,
    );
  });
  let next = every;
  return (records) => {
    for (; next <= records; next += every) {
      if (commands.length === 0) say(`${direction} checkpoint ${next}`);
      const env = { ...process.env, ...variables, TAR_CHECKPOINT: next } as unknown as NodeJS.ProcessEnv;
      for (const command of commands) {
        const { status, signal } = spawnSync('/bin/sh', ['-c', command], { env, stdio: 'inherit' });
        // As in GNU tar it leaves the exit status alone, which speaks of the archive.
        if (status !== 0) say(`the checkpoint command "${command}" ended with ${status ?? signal}; going on`);
      }
    }
  };
}
