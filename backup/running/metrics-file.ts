// Leaves a job's outcome in a file for the textfile collector of Prometheus's node exporter.
import { chmodSync, closeSync, openSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { Gauge, Registry } from 'prom-client';
import { replaceFile } from '../../shared/system/durable-file.js';
import { attempt, ignoring } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { tryLock } from '../../shared/system/file-lock.js';
import { pause } from '../../shared/system/retry.js';
import { SECOND } from '../../shared/text/durations.js';
import { JOB_KINDS, type JobKind } from '../catalog/job-notes.js';
import type { Outcome } from './job.js';

const LAST_SUCCESS = 'last_success_timestamp_seconds';
/** The exporter runs as another user. */
const MODE = 0o644;
const LOCK_TRIES = 50;
const LOCK_PAUSE_MS = 100;

const HELP: Record<string, string> = {
  status: 'The exit status of the last run: 0, 1 if it fell short, or 2 if something failed.',
  last_run_timestamp_seconds: 'When the last run ended.',
  [LAST_SUCCESS]: 'When the last run with status 0 or 1 ended.',
  duration_seconds: 'How long the last run took.',
  stored_bytes: 'What the last run stored.',
  inexact_files: 'Files that the last run did not store exactly.',
  missed_folders: 'Streams, and folders of other hosts, that the last run lacks.',
  level: 'The level of the last run.',
  damaged_files: 'Files that the last run found damaged.',
  unchecked_files: 'Files or archives that the last run could not check.',
};

const prefixOf = (kind: JobKind): string => `tapewire_${kind}_`;

/** Returns the values that the file has for the plan's jobs of one kind, by their names. */
function valuesIn(text: string, plan: string, kind: JobKind): Record<string, number> {
  const samples = text.matchAll(new RegExp(`^${prefixOf(kind)}(\\w+)\\{plan="${plan}"\\} (.+)$`, 'gm'));
  return Object.fromEntries([...samples].map(([, name = '', value]) => [name, Number(value) || 0]));
}

/** The lock keeps two jobs from dropping each other's gauges. It is the folder's, since the file is replaced. */
async function whileFolderIsLocked(folder: string, work: () => Promise<void>): Promise<void> {
  const fd = attempt(() => openSync(folder, 'r'));
  if (fd === undefined) return work();
  try {
    for (let tries = 0; tries < LOCK_TRIES && attempt(() => tryLock(fd)) === false; tries++) {
      await pause(LOCK_PAUSE_MS, undefined);
    }
    await work();
  } finally {
    closeSync(fd);
  }
}

type TimedOutcome = Outcome & { milliseconds: number };

/** The time of the last success is carried over from the file, since a job may fail before it has read its catalog. */
function valuesOf({ status, milliseconds, figures }: TimedOutcome, earlierSuccess = 0): Record<string, number> {
  const now = Math.floor(Date.now() / SECOND);
  return {
    status,
    last_run_timestamp_seconds: now,
    [LAST_SUCCESS]: status === EXIT_FAILED ? earlierSuccess : now,
    duration_seconds: milliseconds / SECOND,
    ...figures,
  };
}

/** Replaces the gauges of one kind of job, and keeps those of the others. */
export function writeMetrics(path: string, plan: string, own: JobKind, outcome: TimedOutcome): Promise<void> {
  return whileFolderIsLocked(dirname(path), async () => {
    const text = ignoring(['ENOENT'], () => readFileSync(path, 'utf8')) ?? '';
    const registry = new Registry();
    for (const kind of JOB_KINDS) {
      const earlier = valuesIn(text, plan, kind);
      for (const [name, value] of Object.entries(kind === own ? valuesOf(outcome, earlier[LAST_SUCCESS]) : earlier)) {
        const gauge = { name: prefixOf(kind) + name, help: HELP[name] ?? name };
        new Gauge({ ...gauge, labelNames: ['plan'], registers: [registry] }).set({ plan }, value);
      }
    }
    await replaceFile(path, await registry.metrics(), MODE, (draft) => chmodSync(draft, MODE));
  });
}
