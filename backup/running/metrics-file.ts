// Leaves a run's outcome in a file for the textfile collector of Prometheus's node exporter.
import { chmodSync, readFileSync } from 'node:fs';
import { Gauge, Registry } from 'prom-client';
import { replaceFile } from '../../shared/system/durable-file.js';
import { ignoring } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { SECOND } from '../../shared/text/durations.js';
import { bytesOf } from '../records/run.js';
import type { Outcome } from './alarms.js';

const PREFIX = 'tapewire_backup_';
const LAST_SUCCESS = 'last_success_timestamp_seconds';
/** The exporter runs as another user. */
const MODE = 0o644;

/** The time of the last success is carried over from the file, since a run may fail before it has read its catalog. */
function earlierSuccess(path: string, plan: string): number {
  const text = ignoring(['ENOENT'], () => readFileSync(path, 'utf8')) ?? '';
  const start = `${PREFIX}${LAST_SUCCESS}{plan="${plan}"} `;
  const line = text.split('\n').find((candidate) => candidate.startsWith(start));
  return Number(line?.slice(start.length)) || 0;
}

export async function writeMetrics(path: string, plan: string, { status, run, milliseconds }: Outcome): Promise<void> {
  const registry = new Registry();
  const add = (name: string, help: string, value: number): void => {
    new Gauge({ name: PREFIX + name, help, labelNames: ['plan'], registers: [registry] }).set({ plan }, value);
  };
  const now = Math.floor(Date.now() / SECOND);
  add('status', 'The exit status of the last run: 0, 1 if files changed, or 2 if something failed.', status);
  add('last_run_timestamp_seconds', 'When the last run ended.', now);
  add(
    LAST_SUCCESS,
    'When the last run with status 0 or 1 ended.',
    status === EXIT_FAILED ? earlierSuccess(path, plan) : now,
  );
  add('duration_seconds', 'How long the last run took.', milliseconds / SECOND);
  add('stored_bytes', 'What the last run stored.', run ? bytesOf(run) : 0);
  add('inexact_files', 'Files that the last run did not store exactly.', run?.problems ?? 0);
  add('missed_folders', 'Streams, and folders of other hosts, that the last run lacks.', run?.missed?.length ?? 0);
  if (run) add('level', 'The level of the last run.', run.level);
  await replaceFile(path, await registry.metrics(), MODE, (draft) => chmodSync(draft, MODE));
}
