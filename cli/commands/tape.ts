import type { TapeChanger } from '../../client/open-changer.js';
import { parseVirtualName } from '../../devices/virtual/names.js';
import { parseCount } from '../../shared/text/counted.js';
import { ADDRESS_FLAGS } from '../address-flags.js';
import { defineCommand, sizeOption, textOption, valueOption, type Command } from '../command.js';
import { json, JSON_FLAG } from '../json.js';
import { printLines } from '../line-output.js';
import { complain } from '../program.js';
import { tapeName, withChanger, type ChangerFlags } from '../tape/choose-changer.js';
import { importImage } from '../tape/import.js';
import { listLines } from '../tape/lines.js';
import { printMap } from '../tape/map.js';

const NAMES = {
  names: { type: 'string', array: true, demandOption: true, describe: 'Names of tapes', completions: [] },
} as const;
const APPEND_ONLY = { type: 'boolean', describe: 'Allow writes only at the end of the data' } as const;
const FILE = {
  ...textOption('ADDRESS', "Act on this drive's server or library (default: the local virtual tapes)"),
  alias: 'f',
};
const DRIVE = valueOption(
  'N',
  'The local virtual drive, as a number or /dev/rmtN (default 0)',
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

const createCommand = defineCommand({
  name: 'create',
  summary: 'Make blank virtual tapes',
  operands: NAMES,
  flags: {
    capacity: sizeOption('--capacity', 'Bytes that fit before the early warning (default: no limit)'),
    reserve: sizeOption('--reserve', 'Bytes that still fit after the warning (default 512K)'),
    'append-only': APPEND_ONLY,
  },
  examples: [['tapewire tape create mon tue --capacity 2G', 'Make two tapes of 2 GiB.']],
  run(flags) {
    const { capacity, reserve, appendOnly } = flags;
    return forEachTape(flags, (changer, name) => changer.create(name, { capacity, reserve, appendOnly }));
  },
});

const listCommand = defineCommand({
  name: 'list',
  summary: 'Show the tapes, and which drive or slot holds each',
  flags: { json: JSON_FLAG },
  examples: [['tapewire tape list -f vault:/dev/nst0', "List the cartridges in a server's library."]],
  run: list,
});

const mapCommand = defineCommand({
  name: 'map',
  summary: "Show a tape's files, and put the head back",
  operands: {
    address: { type: 'string', describe: "Any address, or a virtual tape's name (default: the variable TAPE)" },
  },
  flags: {
    list: { type: 'boolean', describe: 'Read the whole tape, and print the members of each tar and cpio archive' },
    json: JSON_FLAG,
  },
  examples: [
    ['tapewire tape map vault:/dev/nst0', 'Show what is on the tape in a remote drive.'],
    ['tapewire tape map --list old.tap | grep thesis', 'Find the tape file that has a member.'],
  ],
  run: printMap,
});

const importCommand = defineCommand({
  name: 'import',
  summary: 'Copy a tape image to a new virtual tape, which is write-protected',
  operands: {
    image: { type: 'string', demandOption: true, describe: 'A SIMH image on this machine' },
    name: { type: 'string', describe: "The tape's name (default: the image's, without .tap)", completions: [] },
  },
  flags: {},
  examples: [['tapewire tape import /mnt/box7.tap', 'Add the tape box7.']],
  manual: 'inherited-tapes.md',
  run: importImage,
});

const loadCommand = defineCommand({
  name: 'load',
  summary: 'Load a tape into a drive',
  paragraphs: ['Further tapes form a stack. A virtual drive loads the next of them each time that it goes offline.'],
  operands: NAMES,
  flags: {
    drive: DRIVE,
    'keep-stack': { type: 'boolean', describe: 'Keep the tapes that are waiting, behind these' },
  },
  examples: [
    ['tapewire tape load mon tue --drive 1', 'Load mon into /dev/rmt1, with tue waiting behind it.'],
    ['tapewire tape load TW0001L9 -f vault:/dev/nst0', 'Load a cartridge by its barcode.'],
  ],
  run: load,
});

const unloadCommand = defineCommand({
  name: 'unload',
  summary: 'Empty a drive and its stack',
  flags: {
    drive: DRIVE,
    slot: valueOption('N', "The library's slot to put the cartridge in (default: the one it came from)", (text) =>
      parseCount(text, '--slot'),
    ),
  },
  examples: [['tapewire tape unload --drive 1', 'Empty /dev/rmt1.']],
  run: (flags) => withChanger(flags, (changer) => changer.unload({ slot: flags.slot })),
});

const giveBackCommand = defineCommand({
  name: 'give-back',
  summary: 'Give a drive back the tapes that it had before a restore was cut off',
  flags: { drive: DRIVE },
  examples: [['tapewire tape give-back -f vault:/dev/nst0', 'Let the drive be written again.']],
  run: (flags) => withChanger(flags, (changer) => changer.giveBack()),
});

const protectCommand = defineCommand({
  name: 'protect',
  summary: 'Make virtual tapes refuse all writes, or all but appends',
  operands: NAMES,
  flags: { 'append-only': APPEND_ONLY },
  examples: [['tapewire tape protect mon --append-only', 'Keep the backups on mon from being overwritten.']],
  run: (flags) => forEachTape(flags, (changer, name) => changer.protect(name, { appendOnly: flags.appendOnly })),
});

const unprotectCommand = defineCommand({
  name: 'unprotect',
  summary: 'Allow all writes to virtual tapes again',
  operands: NAMES,
  flags: {},
  examples: [['tapewire tape unprotect mon', 'Get mon ready to be reused.']],
  run: (flags) => forEachTape(flags, (changer, name) => changer.unprotect(name)),
});

const deleteCommand = defineCommand({
  name: 'delete',
  summary: 'Delete virtual tapes that are neither loaded nor protected',
  operands: NAMES,
  flags: {},
  examples: [['tapewire tape delete mon', 'Delete mon and its data for good.']],
  run: (flags) => forEachTape(flags, (changer, name) => changer.delete(name)),
});

export const tapeCommand: Command = {
  name: 'tape',
  summary: "Manage virtual tapes and a library's cartridges, and map any tape",
  flags: { file: FILE, ...ADDRESS_FLAGS },
  examples: [['tapewire tape create mon && tapewire tape load mon', 'Put a new tape into /dev/rmt0.']],
  manual: 'virtual-tapes.md',
  subcommands: [
    createCommand,
    listCommand,
    mapCommand,
    importCommand,
    loadCommand,
    unloadCommand,
    giveBackCommand,
    protectCommand,
    unprotectCommand,
    deleteCommand,
  ],
};
