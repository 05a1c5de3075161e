// The flags of `tapewire run` itself, which stand before the program's name.
import { parseArgs } from 'node:util';
import type { RunSettings } from '../../client/relay.js';
import { checkedWindow } from '../../client/window-size.js';
import { dialectNamed } from '../../protocol/dialects.js';
import { usageError } from '../../shared/system/errors.js';
import { parseSize } from '../../shared/text/sizes.js';
import { DIALECT_CHOICES, DIALECT_HELP, WINDOW_HELP, WRITE_BEHIND_HELP } from '../help/common-flags.js';
import { HELP_OPTION, optionsIn, type DescribedFlag, type HelpPage } from '../help/page.js';

export type TransferFlags = Pick<RunSettings, 'writeBehind' | 'window' | 'dialect'>;
type Flags = TransferFlags & { quiet: boolean; verbose: boolean };
type RunFlag = DescribedFlag & { parse: (value: string) => Partial<Flags> };

const FLAGS: Record<string, RunFlag> = {
  'write-behind': { describe: WRITE_BEHIND_HELP, parse: () => ({ writeBehind: true }) },
  window: {
    valueName: 'SIZE',
    describe: WINDOW_HELP,
    parse: (text) => ({ window: checkedWindow(parseSize(text, '--window')) }),
  },
  dialect: {
    valueName: DIALECT_CHOICES,
    describe: DIALECT_HELP,
    parse: (name) => ({ dialect: dialectNamed(name).name }),
  },
  quiet: { alias: 'q', describe: 'Show no progress and no summary', parse: () => ({ quiet: true }) },
  verbose: { alias: 'v', describe: 'Print the summary even without a terminal', parse: () => ({ verbose: true }) },
};

const OPTIONS = Object.fromEntries(
  Object.entries(FLAGS).map(([name, { valueName, alias }]) => [
    name,
    { type: valueName ? 'string' : 'boolean', ...(alias && { short: alias }) } as const,
  ]),
);

/** Splits the arguments into our own flags and the program's command line. */
export function parseFlags(args: string[]): { flags: Flags; command: string[] } {
  const flags: Flags = { writeBehind: false, quiet: false, verbose: false };
  for (const token of parseArgs({ args, options: OPTIONS, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional') return { flags, command: args.slice(token.index) };
    if (token.kind !== 'option') continue;
    const { name, rawName, value } = token;
    const flag = Object.hasOwn(FLAGS, name) ? FLAGS[name] : undefined;
    if (!flag) throw usageError(`run has no option ${rawName}; the program's own options go after its name`);
    // --write-behind=no must not turn it on.
    if (!flag.valueName && value !== undefined) {
      throw usageError(`${rawName} takes no value; give it alone, or leave it out`);
    }
    Object.assign(flags, flag.parse(value ?? ''));
  }
  return { flags, command: [] };
}

const PROGRAMS = ['tar', 'cpio', 'dump', 'restore', 'mt'];

export const RUN_PAGE: HelpPage = {
  name: 'tapewire run',
  synopsis: '[OPTION...] PROGRAM [ARGUMENT...]',
  summary: "Run the system's own tar, cpio, dump, restore or mt, or a script, at full speed",
  paragraphs: [
    'The program gets its own arguments. Tapewire takes its writes early and fetches its ' +
      'reads ahead, so it does not wait for the network. After writing, it ends only when all is stored.',
    'Any other PROGRAM is taken for a script. Each of those programs that it finds on PATH and gives a host:path ' +
      'address is run in the same way. The rest of the script is left alone.',
    'Without a terminal, a success prints no summary.',
  ],
  operands: [{ name: 'PROGRAM', text: `${PROGRAMS.join(', ')}, or a script`, choices: PROGRAMS, startsProgram: true }],
  groups: [{ title: 'Options', options: [...optionsIn(FLAGS), HELP_OPTION] }],
  subcommands: [],
  exitStatus:
    "The exit status is the program's own, or 2 if anything was lost or the command was refused. " +
    'It is also 2 if a script ends with 0 after one of its commands has failed to write a remote archive.',
  examples: [
    ['tapewire run tar -czf vault:/dev/nst0 /home', 'Write an archive with GNU tar.'],
    ['tapewire run dump -0 -a -f vault:/dev/nst0 /home', 'Dump a file system.'],
    ['tapewire run ./nightly.sh', 'Speed up each tar, cpio and mt in a script.'],
  ],
  manual: 'stock-programs.md',
};
