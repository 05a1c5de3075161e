import { statSync } from 'node:fs';
import type { WrittenPlan } from '../../backup/starting/new-plan.js';
import { isLocalPath } from '../../client/address.js';
import { attempt } from '../../shared/system/errors.js';
import { printable, shellQuoted } from '../../shared/text/quoting.js';
import { addressOptions, addressOrTape } from '../address-flags.js';
import { defineCommand, textOption } from '../command.js';
import { printLines } from '../line-output.js';
import { planFile } from '../plan-commands.js';
import { endSessionsOnSignals } from '../session-exit.js';

interface InitFlags {
  tape?: string | undefined;
  plan?: string | undefined;
  /** yargs gives `--no-encrypt` as this. */
  encrypt?: boolean | undefined;
  folders: string[];
}

/** The variables that say how a drive is reached, and that a plan cannot carry. */
const SHELL_VARIABLES = {
  remote: ['TOKEN', 'SSH', 'RMT', 'DIALECT', 'CA_FILE', 'HOSTS'],
  local: ['DATA', 'STORE', 'CHANGER'],
};

function keyLines({ key }: WrittenPlan): string[] {
  if (!key) return ['The backups are not encrypted, so whoever has the tapes can read them.'];
  return [
    key.isNew ? `Made the key ${key.file}.` : `The plan uses the key ${key.file}, which was there already.`,
    '',
    'NOBODY CAN RESTORE WITHOUT THAT KEY. Copy it and the plan now to two places away from this machine',
    'and from the tapes, such as a password manager and a sheet of paper in a safe.',
  ];
}

function hintLines({ folders, tape }: WrittenPlan): string[] {
  const user = process.geteuid?.();
  const others = user === 0 ? [] : folders.filter((folder) => (attempt(() => statSync(folder).uid) ?? user) !== user);
  const variables = SHELL_VARIABLES[isLocalPath(tape) ? 'local' : 'remote']
    .map((name) => `TAPEWIRE_${name}`)
    .filter((name) => process.env[name]);
  return [
    ...(others.length > 0
      ? [`You do not own ${others.join(', ')}. To store files that you cannot read, back up as root.`]
      : []),
    ...(variables.length > 0 ? [`This shell has ${variables.join(', ')} set. A timer may need the same.`] : []),
  ];
}

async function init({ tape, plan, encrypt = true, folders }: InitFlags): Promise<void> {
  const { writeNewPlan } = await import('../../backup/starting/new-plan.js');
  endSessionsOnSignals();
  const address = addressOrTape(tape, 'name a drive with --tape');
  const written = await writeNewPlan(
    { file: planFile(plan), tape: address, paths: folders, encrypts: encrypt },
    addressOptions({}),
  );
  const leftOut = written.exclusions.map(({ pattern }) => pattern).join(', ');
  const next = ['tapewire', 'backup', ...(plan === undefined ? [] : ['--plan', written.file])];
  const lines = [
    `${written.tape} ${written.state}.`,
    `Wrote the plan ${written.file}.`,
    `It stores ${[...new Set([...written.folders, ...written.files])].join(', ')}${leftOut && `, and leaves out ${leftOut}`}.`,
    ...hintLines(written),
    ...keyLines(written),
    '',
    `Next: ${next.map(shellQuoted).join(' ')}`,
  ];
  printLines(lines.map(printable));
}

export const initCommand = defineCommand({
  name: 'init',
  summary: 'Write a first backup plan, and make its key',
  paragraphs: ['It checks the address without moving the tape. It never replaces a plan or a key.'],
  operands: {
    folders: {
      type: 'string',
      array: true,
      demandOption: true,
      describe: 'The folders to back up, here or as HOST:/PATH',
    },
  },
  flags: {
    tape: textOption('ADDRESS', 'The drive, or a .tap file on this machine (default: the variable TAPE)'),
    plan: textOption('FILE', 'The new plan (default: ~/.config/tapewire/backup.toml)'),
    encrypt: { type: 'boolean', default: true, describe: 'Make no key, and store backups in clear' },
  },
  exitStatus: 'The exit status is 0 if the plan is written, and 2 otherwise.',
  examples: [
    ['tapewire init --tape vault:/dev/nst0 /home /etc', 'Back up two folders to a drive on another machine.'],
    ['tapewire init --tape /mnt/usb/home.tap ~', 'Back up to a disk.'],
  ],
  manual: 'backups.md',
  run: init,
});
