import { describeError, hasCode, usageError } from '../shared/system/errors.js';
import { EXIT_FAILED } from '../shared/system/exit-status.js';
import { backupCommand, reportUnstartedBackup } from './commands/backup.js';
import { checkCommand } from './commands/check.js';
import { ddCommand } from './commands/dd.js';
import { findCommand } from './commands/find.js';
import { forgetCommand } from './commands/forget.js';
import { mtCommand } from './commands/mt.js';
import { restoreCommand } from './commands/restore.js';
import { serveCommand } from './commands/serve.js';
import { snapshotCommand } from './commands/snapshot.js';
import { tapeCommand } from './commands/tape.js';
import { verifyCommand } from './commands/verify.js';
import { complain, version } from './program.js';

const COMMANDS = [
  serveCommand,
  mtCommand,
  ddCommand,
  tapeCommand,
  checkCommand,
  snapshotCommand,
  backupCommand,
  restoreCommand,
  findCommand,
  verifyCommand,
  forgetCommand,
];

/** To these, status 1 means that most of the work is done, so a mistake must not end with it. */
const COMMANDS_OF_A_PLAN = ['backup', 'restore', 'find', 'verify', 'forget'];

/** Flags may come before the command. One that is itself mistyped is known by its flags. */
function commandOfAPlanIn(words: string[]): string | undefined {
  const candidates = words[0]?.startsWith('-') ? words : words.slice(0, 1);
  const named = candidates.find((word) => COMMANDS_OF_A_PLAN.includes(word));
  if (named) return named;
  if (words.some((word) => /^--level(=|$)/.test(word))) return 'backup';
  return words.some((word) => /^--plan(=|$)/.test(word)) ? 'restore' : undefined;
}

export async function runCommand(words: string[]): Promise<number> {
  try {
    return await parseAndRun(words);
  } catch (error) {
    const command = commandOfAPlanIn(words);
    if (command === 'backup') return reportUnstartedBackup(words, error);
    if (!command || !hasCode(error, 'ERR_USAGE')) throw error;
    complain('tapewire', describeError(error));
    return EXIT_FAILED;
  }
}

async function parseAndRun(words: string[]): Promise<number> {
  // yargs is only an ES module, which the bundle can load in no other way.
  const { default: yargs } = await import('yargs');
  let work: (() => Promise<number | void>) | undefined;
  const parser = yargs(words)
    .scriptName('tapewire')
    .locale('en')
    .version(version())
    .alias('help', 'h')
    .strict()
    .demandCommand(1, 'name a command')
    .parserConfiguration({ 'parse-numbers': false, 'parse-positional-numbers': false, 'dot-notation': false })
    .check(
      () =>
        !words.slice(0, -1).includes('--') ||
        'a name cannot follow --; write ./ in front of one that starts with a dash',
    )
    .wrap(Math.min(110, process.stdout.columns || 110))
    .exitProcess(false)
    .fail((message, error) => {
      throw usageError(`${(message ?? error.message).replace(/\s*\n\s*/g, ' ')}; see --help`);
    })
    // These two read their own arguments, in main.ts. They are named here for the help.
    .command('tar', "Create, list and restore archives, with GNU tar's options")
    .command('run', 'Run stock tar, cpio, dump, restore or mt at full speed')
    .example('$0 serve', 'A server with one virtual drive')
    .example('$0 tar -cf vault:/dev/nst0 /home', 'Back up to a remote drive');
  const choose = (chosen: typeof work): void => {
    work = chosen;
  };
  for (const add of COMMANDS) add(parser, choose);
  await parser.parseAsync();
  return (await work?.()) ?? 0;
}
