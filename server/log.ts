import winston from 'winston';
import { printable } from '../shared/quoting.js';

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

/** Logs to stderr at every level: stdout may be carrying rmt. */
export function createLogger(format: 'text' | 'json' = 'text'): Logger {
  return winston.createLogger({
    format: winston.format.combine(winston.format.timestamp(), format === 'json' ? winston.format.json() : textLine),
    transports: [new winston.transports.Stream({ stream: process.stderr })],
  });
}
