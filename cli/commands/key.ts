import { usageError } from '../../shared/system/errors.js';
import { defineCommand, type Command } from '../command.js';
import { printLines } from '../line-output.js';
import { complain } from '../program.js';
import { askSecret } from '../terminal.js';

async function newPassphrase(): Promise<string> {
  const passphrase = await askSecret('Passphrase for the new key: ');
  if (!passphrase) throw usageError('no passphrase was given, so no key was made');
  if (process.stdin.isTTY && (await askSecret('The same again: ')) !== passphrase) {
    throw usageError('the passphrases differ, so no key was made');
  }
  return passphrase;
}

async function create({ file, passphrase }: { file: string; passphrase?: boolean | undefined }): Promise<void> {
  if (file === '') throw usageError('name a file for the private key, which is never printed');
  const { createKeyFile } = await import('../../backup/keys/key-file.js');
  printLines([await createKeyFile(file, passphrase ? await newPassphrase() : undefined)]);
  complain('tapewire', `put that public key into encrypt-to, and keep ${file} off site: no backup opens without it`);
}

const createCommand = defineCommand({
  name: 'create',
  summary: 'Make a private key, and print its public key',
  operands: { file: { type: 'string', demandOption: true, describe: 'The new file for the private key' } },
  flags: { passphrase: { type: 'boolean', describe: 'Ask for a passphrase, and guard the file with it' } },
  examples: [['tapewire key create backup.key', "Print a line for the plan's encrypt-to."]],
  run: create,
});

export const keyCommand: Command = {
  name: 'key',
  summary: 'Make keys for encrypted backups',
  flags: {},
  examples: [['tapewire key create backup.key', 'Make a key.']],
  manual: 'encryption.md',
  subcommands: [createCommand],
};
