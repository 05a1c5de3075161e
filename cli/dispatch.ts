// Parses and runs every command but `tar` and `run`, which read their own arguments.
import { parseArgs } from 'node:util';
import type { Argv } from 'yargs';
import { describeError, hasCode, usageError } from '../shared/system/errors.js';
import { EXIT_FAILED } from '../shared/system/exit-status.js';
import type { Command, Operand } from './command.js';
import { COMMANDS } from './commands/all.js';
import { reportUnstartedBackup } from './commands/backup.js';
import { pageAskedFor, requireKnownCommand } from './help/routing.js';
import { printHelp } from './help/text.js';
import { requireKnownOptions } from './known-options.js';
import { complain, version } from './program.js';

/** For these commands status 1 means that most of the work is done, so a usage error must end with 2. */
const PLAN_COMMANDS = ['init', 'backup', 'status', 'restore', 'find', 'verify', 'copy', 'manifest', 'forget'];

/** Finds the plan command, which flags may precede. A mistyped command is recognised by --level or --plan. */
function planCommandIn(words: string[]): string | undefined {
  const candidates = words[0]?.startsWith('-') ? words : words.slice(0, 1);
  const named = candidates.find((word) => PLAN_COMMANDS.includes(word));
  if (named) return named;
  const { values } = parseArgs({ args: words, strict: false });
  if ('level' in values) return 'backup';
  return 'plan' in values ? 'restore' : undefined;
}

export async function runCommand(words: string[]): Promise<number> {
  const page = pageAskedFor(words);
  if (page) {
    printHelp(page);
    return 0;
  }
  try {
    requireKnownCommand(words);
    requireKnownOptions(words);
    return await parseAndRun(words);
  } catch (error) {
    const command = planCommandIn(words);
    if (command === 'backup') return reportUnstartedBackup(words, error);
    if (!command || !hasCode(error, 'ERR_USAGE')) throw error;
    complain('tapewire', describeError(error));
    return EXIT_FAILED;
  }
}

/** Returns the operand in the notation of yargs, as in `<names..>`. */
function operandPattern([name, { array, demandOption }]: [string, Operand]): string {
  const inner = array ? `${name}..` : name;
  return demandOption ? `<${inner}>` : `[${inner}]`;
}

type Work = () => Promise<number | void>;

function addCommand(parser: Argv, command: Command, choose: (work: Work) => void): void {
  const { name, summary, flags, subcommands, run } = command;
  const operands = Object.entries(command.operands ?? {});
  const declare = (inner: Argv): void => {
    for (const [key, operand] of operands) inner.positional(key, operand);
    inner.options(flags);
    if (!subcommands) return;
    for (const subcommand of subcommands) addCommand(inner, subcommand, choose);
    inner.demandCommand(1, `name one of ${subcommands.map((subcommand) => subcommand.name).join(', ')}`);
  };
  const usage = [name, ...operands.map(operandPattern)].join(' ');
  parser.command(usage, summary, declare, (parsed) => {
    // `defineCommand` has checked that these are the flags that `run` takes.
    if (run) choose(() => run(parsed as never));
  });
}

async function parseAndRun(words: string[]): Promise<number> {
  // Loaded here, so that `tar` and `run`, which are in the same bundle, do not wait for it.
  const { default: yargs } = await import('yargs');
  let work: Work | undefined;
  const parser = yargs(words)
    .locale('en')
    .version(version())
    .help(false)
    .strict()
    .demandCommand(1, 'name a command')
    .parserConfiguration({ 'parse-numbers': false, 'parse-positional-numbers': false, 'dot-notation': false })
    .check(
      () =>
        !words.slice(0, -1).includes('--') ||
        'a name cannot follow --; write ./ in front of one that starts with a dash',
    )
    .exitProcess(false)
    .fail((message, error) => {
      throw usageError(`${(message ?? error.message).replace(/\s*\n\s*/g, ' ')}; see --help`);
    });
  const choose = (chosen: Work): void => {
    work = chosen;
  };
  for (const command of COMMANDS) addCommand(parser, command, choose);
  await parser.parseAsync();
  return (await work?.()) ?? 0;
}
