import type { Argv } from 'yargs';
import type { TapeChanger } from '../../client/open-changer.js';
import { parseVirtualName } from '../../devices/virtual/names.js';
import { parseCount } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS } from '../address-flags.js';
import { printLines, sizeOption, textOption, valueOption, type Command } from '../command.js';
import { complain } from '../program.js';
import { json } from '../table.js';
import { tapeName, withChanger, type ChangerFlags } from '../tape/choose-changer.js';
import { listLines } from '../tape/lines.js';
import { printMap } from '../tape/map.js';

const NAMES = { type: 'string', array: true, demandOption: true, describe: 'Names of tapes' } as const;
const JSON_FLAG = { type: 'boolean', describe: 'Print JSON' } as const;
const APPEND_ONLY = { type: 'boolean', describe: 'Allow writes only at the end of the data' } as const;
const FILE = { ...textOption("A drive's address, to act on its server or library (default: local tapes)"), alias: 'f' };
const DRIVE = valueOption(
  'The local drive: a number or /dev/rmtN (default 0)',
  (text) => parseVirtualName(text)?.drive ?? parseCount(text, '--drive'),
);

function forEachTape(
  flags: ChangerFlags & { names: string[] },
  action: (changer: TapeChanger, name: string) => Promise<void>,
): Promise<void> {
  return withChanger(flags, async (changer) => {
    const names = flags.names.map(tapeName);
    for (const [index, name] of names.entries()) {
      await action(changer, name).catch((error: unknown) => {
        if (index > 0) complain('tapewire', `this was done only for ${names.slice(0, index).join(', ')}`);
        throw error;
      });
    }
  });
}

function list(flags: ChangerFlags & { json?: boolean | undefined }): Promise<void> {
  return withChanger(flags, async (changer) => {
    const tapes = await changer.list();
    printLines(flags.json ? json(tapes) : listLines(tapes));
  });
}

function load(flags: ChangerFlags & { names: string[]; keepStack?: boolean | undefined }): Promise<void> {
  // A plan's on-tape-change fetches a tape to be read or recycled, and the next backup still needs the stack.
  const { TAPEWIRE_ACTION: action = '', TAPEWIRE_TAPE: named } = process.env;
  const keepStack = flags.keepStack ?? (['read', 'scan'].includes(action) || (action === 'write' && Boolean(named)));
  return withChanger(flags, (changer) => changer.load(flags.names.map(tapeName), { keepStack }));
}

function subcommands(parser: Argv, run: Parameters<Command>[1]): Argv {
  return parser
    .options({ file: FILE, ...ADDRESS_FLAGS })
    .command(
      'create <names..>',
      'Make blank virtual tapes',
      (command) =>
        command
          .positional('names', NAMES)
          .options({
            capacity: sizeOption('--capacity', 'Bytes up to the early warning (default: the disk)'),
            reserve: sizeOption('--reserve', 'Bytes that fit after the warning (default 512K)'),
            'append-only': APPEND_ONLY,
          })
          .example('$0 tape create mon tue --capacity 2G', 'Two tapes of 2 GiB'),
      (flags) => {
        const { capacity, reserve, appendOnly } = flags;
        run(() => forEachTape(flags, (changer, name) => changer.create(name, { capacity, reserve, appendOnly })));
      },
    )
    .command(
      'list',
      'Show the tapes, and which drive or slot holds each',
      (command) =>
        command.options({ json: JSON_FLAG }).example('$0 tape list -f vault:/dev/nst0', "A server's library"),
      (flags) => run(() => list(flags)),
    )
    .command(
      'map [address]',
      "Show a tape's files, and put the head back",
      (command) =>
        command
          .positional('address', { type: 'string', describe: "Any address, or a tape's name; TAPE by default" })
          .options({ json: JSON_FLAG })
          .example('$0 tape map vault:/dev/nst0', 'The tape in a remote drive'),
      (flags) => run(() => printMap(flags)),
    )
    .command(
      'load <names..>',
      'Load a tape; each further one is loaded when a virtual drive goes offline',
      (command) =>
        command
          .positional('names', NAMES)
          .options({
            drive: DRIVE,
            'keep-stack': { type: 'boolean', describe: 'Keep the tapes that are waiting, behind these' },
          })
          .example('$0 tape load mon tue --drive 1', 'A stack of two')
          .example('$0 tape load TW0001L9 -f vault:/dev/nst0', 'A cartridge, by its barcode'),
      (flags) => run(() => load(flags)),
    )
    .command(
      'unload',
      'Empty a drive and its stack',
      (command) =>
        command
          .options({
            drive: DRIVE,
            slot: valueOption("The library's slot to put it in (default: its own)", (text) =>
              parseCount(text, '--slot'),
            ),
          })
          .example('$0 tape unload --drive 1', 'Empty /dev/rmt1'),
      (flags) => run(() => withChanger(flags, (changer) => changer.unload({ slot: flags.slot }))),
    )
    .command(
      'give-back',
      'After a restore was cut off, give the drive the tape and the stack that it had before',
      (command) =>
        command.options({ drive: DRIVE }).example('$0 tape give-back -f vault:/dev/nst0', 'Let writers in again'),
      (flags) => run(() => withChanger(flags, (changer) => changer.giveBack())),
    )
    .command(
      'protect <names..>',
      'Refuse all writes, or all but appends',
      (command) =>
        command
          .positional('names', NAMES)
          .options({ 'append-only': APPEND_ONLY })
          .example('$0 tape protect mon --append-only', 'Keep old backups safe'),
      (flags) =>
        run(() => forEachTape(flags, (changer, name) => changer.protect(name, { appendOnly: flags.appendOnly }))),
    )
    .command(
      'unprotect <names..>',
      'Allow all writes again',
      (command) => command.positional('names', NAMES).example('$0 tape unprotect mon', 'Before reusing a tape'),
      (flags) => run(() => forEachTape(flags, (changer, name) => changer.unprotect(name))),
    )
    .command(
      'delete <names..>',
      'Delete tapes that are neither loaded nor protected',
      (command) => command.positional('names', NAMES).example('$0 tape delete mon', 'Its data is gone for good'),
      (flags) => run(() => forEachTape(flags, (changer, name) => changer.delete(name))),
    )
    .example('$0 tape create mon && $0 tape load mon', 'A new tape in drive 0')
    .demandCommand(1, 'name what to do with tapes');
}

export const tapeCommand: Command = (parser, run) =>
  parser.command('tape', "Manage virtual tapes and a library's cartridges, and map any tape", (command) =>
    subcommands(command, run),
  );
