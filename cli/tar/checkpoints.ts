import { writeFileSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RecordCount } from '../../archive/reporter.js';
import { reasonOf, throwIfAborted, usageError } from '../../shared/system/errors.js';
import { unquotedName } from '../../shared/text/quoting.js';
import { parseCount } from '../../shared/text/sizes.js';
import { runHook } from '../../shared/system/hooks.js';
import { checkpointText, type Checkpoint } from './checkpoint-text.js';
import { scriptVariables, type Invocation } from './invocation.js';

type Action = (checkpoint: Checkpoint) => void | Promise<void>;

const DEFAULT_RECORDS = 10;
const MAX_SLEEP_SECONDS = 2_000_000;

function withoutQuotes(text: string): string {
  return text.replace(/^(["'])(.*)\1$/s, '$2');
}

/** Nobody may be listening, and that is no reason to stop. */
function quietly(write: () => void): void {
  try {
    write();
  } catch {
    // The archive matters, and the message does not.
  }
}

function echo(format: string | undefined, { report }: Invocation): Action {
  return (checkpoint) => {
    const usual = checkpoint.direction === 'read' ? 'Read checkpoint %u' : 'Write checkpoint %u';
    report.pause();
    // The user's own format may hold the controls that move the cursor.
    quietly(() => writeSync(2, `tapewire: ${checkpointText(format ?? usual, checkpoint, report)}\n`));
  };
}

function toTerminal(format: string, { report }: Invocation): Action {
  return (checkpoint) =>
    quietly(() => writeFileSync('/dev/tty', checkpointText(format, checkpoint, report), { flag: 'r+' }));
}

function exec(command: string, { request, report, signal }: Invocation): Action {
  return async ({ number }) => {
    report.pause();
    await runHook(command, { ...scriptVariables(request), TAR_CHECKPOINT: number }, signal).catch((error: unknown) => {
      throwIfAborted(signal);
      // As in GNU tar it leaves the exit status alone, which speaks of the archive.
      report.say(`at a checkpoint, ${reasonOf(error)}`);
    });
  };
}

function pause(text: string, { signal }: Invocation): Action {
  const seconds = parseCount(text, 'the action sleep', MAX_SLEEP_SECONDS);
  return () => sleep(seconds * 1000, undefined, { signal }).catch(() => throwIfAborted(signal));
}

function actionFor(text: string, invocation: Invocation): Action {
  const { report } = invocation;
  if (text === 'dot' || text === '.') return () => report.output.add('.');
  if (text === 'echo') return echo(undefined, invocation);
  if (text === 'bell') return toTerminal('\x07', invocation);
  if (text === 'totals') return () => report.printTotals();
  const [, name, quoted = ''] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  const value = withoutQuotes(quoted);
  if (name === 'echo') return echo(unquotedName(value), invocation);
  if (name === 'ttyout') return toTerminal(unquotedName(value), invocation);
  if (name === 'exec') return exec(value, invocation);
  if (name === 'sleep') return pause(value, invocation);
  throw usageError(
    `there is no checkpoint action "${text}"; see tapewire tar --help, or run GNU tar through Tapewire: tapewire run tar ...`,
  );
}

/** Gives the function to call after the report has counted more records. */
export function checkpoints(invocation: Invocation): (count: RecordCount) => Promise<void> {
  const { request, report, signal } = invocation;
  const typed = request.given.last('checkpoint') ?? '';
  const every = parseCount(typed.replace(/^\./, '') || String(DEFAULT_RECORDS), '--checkpoint') || Infinity;
  const named = [...(typed.startsWith('.') ? ['dot'] : []), ...request.given.all('checkpoint-action')];
  const actions = (named.length > 0 ? named : ['echo']).map((text) => actionFor(text, invocation));
  let number = every;
  return async ({ direction }) => {
    const records = report.counts.read.records + report.counts.write.records;
    for (; number <= records; number += every) {
      throwIfAborted(signal);
      for (const action of actions) await action({ number, direction });
    }
  };
}
