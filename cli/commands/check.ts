import { release, type } from 'node:os';
import { printable } from '../../shared/text/quoting.js';
import { ADDRESS_FLAGS, addressOptions, addressOrTape } from '../address-flags.js';
import { printLines, type Command } from '../command.js';
import { sayGoodbyeOnSignals } from '../leaving.js';
import { version } from '../program.js';
import { statusRows } from '../status-text.js';

const line = ([topic, text]: [string, string]): string => `${topic.padEnd(14)}${printable(text)}`;

export const checkCommand: Command = (parser, run) =>
  parser.command(
    'check [address]',
    'Say what works at an address, without moving the tape',
    (command) =>
      command
        .positional('address', { type: 'string', describe: 'TAPE by default' })
        .options({
          write: { type: 'boolean', describe: "Also try out writing and moving, with 6 MiB behind the tape's data" },
          ...ADDRESS_FLAGS,
        })
        .example('$0 check backup@vault:/dev/nst0', 'Login, server, round trip, status and health')
        .example('$0 check --write /dev/nst0', 'The acceptance test for a new drive'),
    (flags) =>
      run(async () => {
        const { checkAddress } = await import('../../client/check/check.js');
        const advice: string[] = [];
        sayGoodbyeOnSignals();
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
      }),
  );
