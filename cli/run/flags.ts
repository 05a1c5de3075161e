// The flags of `tapewire run` itself, which stand before the program's name.
import type { RunSettings } from '../../client/relay.js';
import { checkedWindow } from '../../client/window-size.js';
import { dialectNamed } from '../../protocol/dialects.js';
import { usageError } from '../../shared/system/errors.js';
import { parseSize } from '../../shared/text/sizes.js';
import { DIALECT_CHOICES, DIALECT_HELP, WINDOW_HELP, WRITE_BEHIND_HELP } from '../help/common-flags.js';
import { HELP_OPTION, optionsIn, type DescribedFlag, type HelpPage } from '../help/page.js';

type Flags = Pick<RunSettings, 'writeBehind' | 'window' | 'dialect'> & { quiet: boolean };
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
};

function flagSpelled(spelling: string): RunFlag | undefined {
  const found = Object.entries(FLAGS).find(
    ([name, { alias }]) => spelling === `--${name}` || (alias !== undefined && spelling === `-${alias}`),
  );
  return found?.[1];
}

/** Takes our own flags from the front of `words`. */
export function takeFlags(words: string[]): Flags {
  const flags: Flags = { writeBehind: false, quiet: false };
  while (words[0]?.startsWith('-')) {
    const [spelling = '', attached] = words[0].split('=');
    words.shift();
    if (spelling === '--') break;
    const flag = flagSpelled(spelling);
    if (!flag) throw usageError(`run has no option ${spelling}; the program's own options go after its name`);
    // --write-behind=no must not turn it on.
    if (spelling === '--write-behind' && attached !== undefined) {
      throw usageError('--write-behind takes no value; give it alone, or leave it out');
    }
    const value = flag.valueName === undefined ? undefined : (attached ?? words.shift());
    Object.assign(flags, flag.parse(value ?? ''));
  }
  return flags;
}

const PROGRAMS = ['tar', 'cpio', 'dump', 'restore', 'mt'];

export const RUN_PAGE: HelpPage = {
  name: 'tapewire run',
  synopsis: '[OPTION...] PROGRAM [ARGUMENT...]',
  summary: "Run the system's own tar, cpio, dump, restore or mt at full speed",
  paragraphs: [
    'The program gets its own arguments. Tapewire takes its writes early and fetches its ' +
      'reads ahead, so it does not wait for the network. After writing, it ends only when all is stored.',
  ],
  operands: [{ name: 'PROGRAM', text: PROGRAMS.join(', '), choices: PROGRAMS, startsProgram: true }],
  groups: [{ title: 'Options', options: [...optionsIn(FLAGS), HELP_OPTION] }],
  subcommands: [],
  exitStatus: "The exit status is the program's own, or 2 if anything was lost.",
  examples: [
    ['tapewire run tar -czf vault:/dev/nst0 /home', 'Write an archive with GNU tar.'],
    ['tapewire run dump -0 -a -f vault:/dev/nst0 /home', 'Dump a file system.'],
  ],
  manual: 'stock-programs.md',
};
