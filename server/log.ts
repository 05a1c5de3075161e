import { openSync, writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import winston from 'winston';
import { reasonOf, usageError } from '../shared/system/errors.js';
import { printable } from '../shared/text/quoting.js';

export type LogFields = Record<string, string | number | undefined>;

/** A winston logger fits, and so does `console`. */
export interface Logger {
  info(message: string, fields?: LogFields): unknown;
  warn(message: string, fields?: LogFields): unknown;
}

export const SILENT: Logger = { info: () => undefined, warn: () => undefined };

function fieldText(value: unknown): string {
  const text = String(value);
  return /^[\w@%+:,./[\]-]+$/.test(text) ? text : `"${printable(text.replace(/["\\]/g, '\\$&'))}"`;
}

const textLine = winston.format.printf(({ timestamp, level, message, ...fields }) => {
  const pairs = Object.entries(fields).filter(([, value]) => value !== undefined);
  return [
    timestamp,
    level,
    printable(String(message)),
    ...pairs.map(([key, value]) => `${key}=${fieldText(value)}`),
  ].join(' ');
});

/** Each line is written at once. A log that cannot be written must not end a backup. */
function appendingTo(path: string): Writable {
  let fd: number;
  try {
    fd = openSync(path, 'a', 0o600);
  } catch (error) {
    throw usageError(`cannot open the log ${path}: ${reasonOf(error)}; check log-file`);
  }
  return new Writable({
    write(line: Buffer, _encoding, done) {
      try {
        writeSync(fd, line);
      } catch {
        // The next line may fit again.
      }
      done();
    },
  });
}

/** Logs to stderr or a file at every level: stdout may be carrying rmt. */
export function createLogger(format: 'text' | 'json' = 'text', file?: string): Logger {
  return winston.createLogger({
    format: winston.format.combine(winston.format.timestamp(), format === 'json' ? winston.format.json() : textLine),
    transports: [
      new winston.transports.Stream({
        stream: file === undefined ? process.stderr.on('error', () => undefined) : appendingTo(file),
      }),
    ],
  });
}
