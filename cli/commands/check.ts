import { release, type } from 'node:os';
import { printable } from '../../shared/text/quoting.js';
import { ADDRESS_FLAGS, addressOptions, addressOrTape, type AddressFlags } from '../address-flags.js';
import { defineCommand } from '../command.js';
import { printLines } from '../line-output.js';
import { endSessionsOnSignals } from '../session-exit.js';
import { version } from '../program.js';
import { statusRows } from '../status-text.js';

const line = ([topic, text]: [string, string]): string => `${topic.padEnd(14)}${printable(text)}`;

interface CheckFlags extends AddressFlags {
  address?: string | undefined;
  write?: boolean | undefined;
}

async function check(flags: CheckFlags): Promise<void> {
  const { checkAddress } = await import('../../client/check/check.js');
  const advice: string[] = [];
  endSessionsOnSignals();
  try {
    const address = addressOrTape(flags.address, 'name one');
    if (flags.write) printLines([line(['client', `Tapewire ${version()} on ${type()} ${release()}`])]);
    for await (const finding of checkAddress(address, { ...addressOptions(flags), write: flags.write })) {
      if ('status' in finding) printLines(statusRows(finding.status, finding.health).map(line));
      else if (finding.topic === 'advice') advice.push(line([finding.topic, finding.text]));
      else printLines([line([finding.topic, finding.text])]);
    }
  } finally {
    printLines(advice);
  }
}

export const checkCommand = defineCommand({
  name: 'check',
  summary: 'Say what works at an address, without moving the tape',
  operands: {
    address: { type: 'string', describe: 'A drive or a file (default: the variable TAPE)' },
  },
  flags: {
    write: { type: 'boolean', describe: "Also test writing and moving; this leaves 6 MiB behind the tape's data" },
    ...ADDRESS_FLAGS,
  },
  examples: [
    ['tapewire check backup@vault:/dev/nst0', "Show the login, the server, and the drive's status and health."],
    ['tapewire check --write /dev/nst0', 'Run the acceptance test for a new drive.'],
  ],
  manual: 'remote-drive.md',
  run: check,
});
