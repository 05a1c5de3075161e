import { spawnSync } from 'node:child_process';
import { writeFileSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RecordCount } from '../../archive/reporter.js';
import { reasonOf, throwIfAborted, usageError } from '../../shared/system/errors.js';
import { parseCount } from '../../shared/text/counted.js';
import { unquotedName } from '../../shared/text/quoting.js';
import { runHook } from '../../shared/system/hooks.js';
import type { Display } from './display.js';
import { scriptVariables, type Invocation } from './invocation.js';
import { awaitedSignals } from './options/messages.js';
import { signalWaiter } from './signal-wait.js';

interface Checkpoint {
  number: number;
  direction: 'read' | 'write';
}

const SIGN = /%(?:\{([^}]*)\})?(.)/gs;
const SUMMARY = '%{%Y-%m-%d %H:%M:%S}t: %ds, %{read,wrote}T%*\r';

function timeNow(format = '%c'): string {
  return spawnSync('date', [`+${format}`], { encoding: 'utf8' }).stdout?.trimEnd() ?? '';
}

function paddingFor(textSoFar: string, argument: string | undefined): string {
  const width = Number(argument) || process.stderr.columns || Number(process.env.COLUMNS) || 80;
  const column = textSoFar.length - textSoFar.lastIndexOf('\r') - 1;
  return ' '.repeat(Math.max(0, Math.min(width, 1000) - column));
}

/** Expands GNU tar's % signs in the text of the actions echo and ttyout. */
function checkpointText(format: string, { number, direction }: Checkpoint, display: Display): string {
  const expanded = format.replace(SIGN, (sign, _argument, letter) => (letter === 'c' ? SUMMARY : sign));
  let text = '';
  let copied = 0;
  for (const { 0: sign, 1: argument, 2: letter = '', index } of expanded.matchAll(SIGN)) {
    text += expanded.slice(copied, index);
    copied = index + sign.length;
    const meanings: Record<string, () => string | number> = {
      u: () => number,
      s: () => direction,
      d: () => Math.round(display.seconds),
      T: () => display.totals(argument?.split(',') ?? ['R', 'W', 'D']).join(),
      t: () => timeNow(argument),
      '*': () => paddingFor(text, argument),
    };
    text += meanings[letter]?.() ?? sign;
  }
  return text + expanded.slice(copied);
}

type Action = (checkpoint: Checkpoint) => void | Promise<void>;

const DEFAULT_RECORDS = 10;
const MAX_SLEEP_SECONDS = 2_000_000;

function withoutQuotes(text: string): string {
  return text.replace(/^(["'])(.*)\1$/s, '$2');
}

/** Ignores a failed write, as when there is no terminal. */
function quietly(write: () => void): void {
  try {
    write();
  } catch {
    // The archive matters, and the message does not.
  }
}

function echo(format: string | undefined, { display }: Invocation): Action {
  return (checkpoint) => {
    const usual = checkpoint.direction === 'read' ? 'Read checkpoint %u' : 'Write checkpoint %u';
    display.pause();
    // The user's own format may contain the controls that move the cursor.
    quietly(() => writeSync(2, `tapewire: ${checkpointText(format ?? usual, checkpoint, display)}\n`));
  };
}

function toTerminal(format: string, { display }: Invocation): Action {
  return (checkpoint) =>
    quietly(() => writeFileSync('/dev/tty', checkpointText(format, checkpoint, display), { flag: 'r+' }));
}

function exec(command: string, { request, display, signal }: Invocation): Action {
  return async ({ number }) => {
    display.pause();
    await runHook(command, { ...scriptVariables(request), TAR_CHECKPOINT: number }, signal).catch((error: unknown) => {
      throwIfAborted(signal);
      // As in GNU tar, a failed command does not change the exit status, which is about the archive.
      display.say(`at a checkpoint, ${reasonOf(error)}`);
    });
  };
}

function pause(text: string, { signal }: Invocation): Action {
  const seconds = parseCount(text, 'the action sleep', MAX_SLEEP_SECONDS);
  return () => sleep(seconds * 1000, undefined, { signal }).catch(() => throwIfAborted(signal));
}

function actionFor(text: string, invocation: Invocation, wait: Action): Action {
  const { display } = invocation;
  if (text === 'dot' || text === '.') return () => display.output.add('.');
  if (text === 'echo') return echo(undefined, invocation);
  if (text === 'bell') return toTerminal('\x07', invocation);
  if (text === 'totals') return () => display.printTotals();
  const [, name, quoted = ''] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  const value = withoutQuotes(quoted);
  if (name === 'echo') return echo(unquotedName(value), invocation);
  if (name === 'ttyout') return toTerminal(unquotedName(value), invocation);
  if (name === 'exec') return exec(value, invocation);
  if (name === 'sleep') return pause(value, invocation);
  if (name === 'wait') return wait;
  throw usageError(
    `there is no checkpoint action "${text}"; see tapewire tar --help, or run GNU tar through Tapewire: tapewire run tar ...`,
  );
}

/** Returns the function to call after the display has counted more records. */
export function checkpoints(invocation: Invocation): (count: RecordCount) => Promise<void> {
  const { request, display, signal } = invocation;
  const typed = request.args.last('checkpoint') ?? '';
  const every = parseCount(typed.replace(/^\./, '') || String(DEFAULT_RECORDS), '--checkpoint') || Infinity;
  const named = [...(typed.startsWith('.') ? ['dot'] : []), ...request.args.all('checkpoint-action')];
  const wait = signalWaiter(awaitedSignals(request.args), signal);
  const actions = (named.length > 0 ? named : ['echo']).map((text) => actionFor(text, invocation, wait));
  let number = every;
  return async ({ direction }) => {
    const records = display.counts.read.records + display.counts.write.records;
    for (; number <= records; number += every) {
      throwIfAborted(signal);
      for (const action of actions) await action({ number, direction });
    }
  };
}
