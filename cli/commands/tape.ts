import { existsSync } from 'node:fs';
import type { Argv } from 'yargs';
import { mapTape, type TapeFile } from '../../archive/tape-map.js';
import { openAddress } from '../../client/open-address.js';
import { DataFolder, parseVirtualName } from '../../devices/virtual/data-folder.js';
import { listTapes, type TapeSummary } from '../../devices/virtual/inventory.js';
import { changeTape, createTape, deleteTape, loadTapes, unloadDrive } from '../../devices/virtual/tape-library.js';
import { toTapeError } from '../../shared/system/errors.js';
import { defaultDataFolder } from '../../shared/system/folders.js';
import { formatSize, parseCount } from '../../shared/text/sizes.js';
import { ADDRESS_FLAGS, addressOptions, addressOrTape } from '../address-flags.js';
import { printLines, sizeOption, valueOption, type Command } from '../command.js';
import { EXIT_FAILED } from '../program.js';
import { json, table } from '../table.js';

const NAMES = { type: 'string', array: true, demandOption: true, describe: 'Names of tapes' } as const;
const JSON_FLAG = { type: 'boolean', describe: 'Print JSON' } as const;
const APPEND_ONLY = { type: 'boolean', describe: 'Allow writes only at the end of the data' } as const;
const DRIVE = valueOption(
  'The drive: a number or /dev/rmtN (default 0)',
  (text) => parseVirtualName(text)?.drive ?? parseCount(text, '--drive'),
);

const folderOf = ({ data }: { data?: string | undefined }): DataFolder => new DataFolder(data ?? defaultDataFolder());
const tapeName = (text: string): string => text.replace(/\.tap$/, '');

async function forEachTape(
  flags: { names: string[]; data?: string | undefined },
  action: (folder: DataFolder, name: string) => Promise<void>,
): Promise<void> {
  for (const name of flags.names) await action(folderOf(flags), tapeName(name));
}

function driveText({ drive, loaded }: TapeSummary): string {
  if (drive === null) return '-';
  return loaded ? String(drive) : `${drive} (waiting)`;
}

function protectionText({ writeProtected, appendOnly }: TapeSummary): string {
  if (writeProtected) return 'write-protected';
  return appendOnly ? 'append-only' : '-';
}

function listLines(tapes: TapeSummary[]): string[] {
  const rows = tapes.map((tape) => [
    tape.name,
    formatSize(tape.imageBytes),
    tape.capacity === null ? 'the disk' : formatSize(tape.capacity),
    driveText(tape),
    tape.problem ?? protectionText(tape),
  ]);
  return rows.length > 0
    ? table([['TAPE', 'SIZE', 'CAPACITY', 'DRIVE', 'PROTECTION'], ...rows])
    : ['There are no tapes. Make one with "tapewire tape create NAME".'];
}

function mapLines(files: TapeFile[]): string[] {
  const rows = files.map(({ file, records, recordSize, label, fault }) => [
    file,
    records,
    recordSize,
    [label, fault && `(${fault})`].filter(Boolean).join(' '),
  ]);
  return rows.length > 0 ? table([['FILE', 'RECORDS', 'RECORD SIZE', 'LABEL'], ...rows]) : ['The tape is blank.'];
}

/** A bare word names a tape of the data folder, unless a file of that name is here. */
function addressOf(target: string, folder: DataFolder): string {
  return !existsSync(target) && folder.tapeNames().includes(tapeName(target))
    ? folder.imagePath(tapeName(target))
    : target;
}

function subcommands(parser: Argv, run: Parameters<Command>[1]): Argv {
  return parser
    .options({ data: ADDRESS_FLAGS.data })
    .command(
      'create <names..>',
      'Make blank tapes',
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
        const { capacity, reserve, appendOnly = false } = flags;
        const settings = { appendOnly, capacity: capacity ?? null, ...(reserve !== undefined && { reserve }) };
        run(() => forEachTape(flags, (folder, name) => createTape(folder, name, settings)));
      },
    )
    .command(
      'list',
      'Show the tapes, and which drive holds each',
      (command) => command.options({ json: JSON_FLAG }).example('$0 tape list --json', 'For a script'),
      (flags) => run(async () => printLines((flags.json ? json : listLines)(listTapes(folderOf(flags))))),
    )
    .command(
      'map [address]',
      "Show a tape's files, and put the head back",
      (command) =>
        command
          .positional('address', { type: 'string', describe: "Any address, or a tape's name; TAPE by default" })
          .options({ json: JSON_FLAG, ...ADDRESS_FLAGS })
          .example('$0 tape map vault:/dev/nst0', 'The tape in a remote drive'),
      (flags) =>
        run(async () => {
          const address = addressOf(addressOrTape(flags.address, 'name a tape or a drive'), folderOf(flags));
          const device = await openAddress(address, { access: 'read', noRewind: true }, addressOptions(flags));
          const files = await mapTape(device)
            .finally(() => device.close())
            .catch((error: unknown) => Promise.reject(toTapeError(error, { operation: 'map', address })));
          printLines((flags.json ? json : mapLines)(files));
          return files.some(({ fault }) => fault === 'unreadable') ? EXIT_FAILED : 0;
        }),
    )
    .command(
      'load <names..>',
      'Load a tape; each further one is loaded when the drive goes offline',
      (command) =>
        command
          .positional('names', NAMES)
          .options({ drive: DRIVE })
          .example('$0 tape load mon tue --drive 1', 'A stack of two'),
      (flags) => run(() => loadTapes(folderOf(flags), flags.drive ?? 0, flags.names.map(tapeName))),
    )
    .command(
      'unload',
      'Empty a drive and its stack',
      (command) => command.options({ drive: DRIVE }).example('$0 tape unload --drive 1', 'Empty /dev/rmt1'),
      (flags) => run(() => unloadDrive(folderOf(flags), flags.drive ?? 0)),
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
        run(() =>
          forEachTape(flags, (folder, name) =>
            changeTape(
              folder,
              name,
              flags.appendOnly ? { appendOnly: true, writeProtected: false } : { writeProtected: true },
            ),
          ),
        ),
    )
    .command(
      'unprotect <names..>',
      'Allow all writes again',
      (command) => command.positional('names', NAMES).example('$0 tape unprotect mon', 'Before reusing a tape'),
      (flags) =>
        run(() =>
          forEachTape(flags, (folder, name) => changeTape(folder, name, { writeProtected: false, appendOnly: false })),
        ),
    )
    .command(
      'delete <names..>',
      'Delete tapes that are neither loaded nor protected',
      (command) => command.positional('names', NAMES).example('$0 tape delete mon', 'Its data is gone for good'),
      (flags) => run(() => forEachTape(flags, deleteTape)),
    )
    .example('$0 tape create mon && $0 tape load mon', 'A new tape in drive 0')
    .demandCommand(1, 'name what to do with tapes');
}

export const tapeCommand: Command = (parser, run) =>
  parser.command('tape', 'Manage virtual tapes, and map any tape', (command) => subcommands(command, run));
