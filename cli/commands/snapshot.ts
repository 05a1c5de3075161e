import { existsSync } from 'node:fs';
import { FIELD_RANGES } from '../../archive/incremental/snapshot.js';
import { loadSnapshot } from '../../archive/incremental/snapshot-file.js';
import { TapeError, usageError } from '../../shared/system/errors.js';
import { defineCommand } from '../command.js';
import { json, JSON_FLAG } from '../json.js';
import { printLines } from '../line-output.js';
import { fieldRangeLines, snapshotJson, snapshotLines } from '../snapshot-text.js';

interface SnapshotFlags {
  file?: string | undefined;
  json?: boolean | undefined;
  showSnapshotFieldRanges?: boolean | undefined;
}

async function show({ file, json: asJson, showSnapshotFieldRanges }: SnapshotFlags): Promise<void> {
  if (showSnapshotFieldRanges) return printLines(asJson ? json(FIELD_RANGES) : fieldRangeLines());
  if (file === undefined) throw usageError('name a file: tapewire snapshot show FILE');
  const snapshot = loadSnapshot(file);
  if (!snapshot) {
    const problem = existsSync(file) ? 'is empty, which to tar means no snapshot yet' : 'does not exist';
    throw new TapeError('ENOENT', `${file} ${problem}; check the path`);
  }
  printLines(asJson ? snapshotJson(snapshot) : snapshotLines(snapshot));
}

export const snapshotCommand = defineCommand({
  name: 'snapshot',
  summary: "Show one of tar's snapshot files",
  operands: {
    action: { type: 'string', choices: ['show'], completions: ['show'], describe: 'The word show' },
    file: { type: 'string', describe: 'A file written by tar -g, in format 0, 1 or 2' },
  },
  flags: {
    json: JSON_FLAG,
    'show-snapshot-field-ranges': { type: 'boolean', describe: 'Print the range of each field' },
  },
  examples: [['tapewire snapshot show home.snar', 'Show its folders and their listings.']],
  manual: 'tar.md',
  run: show,
});
