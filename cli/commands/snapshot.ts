import { existsSync } from 'node:fs';
import { FIELD_RANGES } from '../../archive/incremental/snapshot.js';
import { loadSnapshot } from '../../archive/incremental/snapshot-file.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { printLines, type Command } from '../command.js';
import { fieldRangeLines, snapshotJson, snapshotLines } from '../snapshot-text.js';
import { json } from '../table.js';

export const snapshotCommand: Command = (parser, run) =>
  parser.command(
    'snapshot [action] [file]',
    "Show one of tar's snapshot files",
    (command) =>
      command
        .positional('action', { type: 'string', choices: ['show'] })
        .positional('file', { type: 'string', describe: 'A file written by tar -g, in format 0, 1 or 2' })
        .options({
          json: { type: 'boolean', describe: 'Print JSON' },
          'show-snapshot-field-ranges': { type: 'boolean', describe: 'Print the range of each field' },
        })
        .example('$0 snapshot show home.snar', 'Its folders and their listings'),
    ({ file, json: asJson, showSnapshotFieldRanges }) =>
      run(async () => {
        if (showSnapshotFieldRanges) return printLines(asJson ? json(FIELD_RANGES) : fieldRangeLines());
        if (file === undefined) throw usageError('name a file: tapewire snapshot show FILE');
        const snapshot = loadSnapshot(file);
        if (!snapshot) {
          const problem = existsSync(file) ? 'is empty, which to tar means no snapshot yet' : 'does not exist';
          throw new TapeError('ENOENT', `${file} ${problem}; check the path`);
        }
        printLines(asJson ? snapshotJson(snapshot) : snapshotLines(snapshot));
      }),
  );
