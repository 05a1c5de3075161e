import { z } from 'zod';
import { dialectNamed, type DialectName } from '../protocol/dialects.js';
import { MAX_CONNECTIONS } from '../protocol/resumption.js';
import { parsedWith, pathIn, readTomlFile, strictTable } from '../shared/text/toml-file.js';
import { parseServerUrl, type Remote } from './address.js';

export interface HostSettings {
  server?: Remote | undefined;
  'token-file'?: string | undefined;
  'ca-file'?: string | undefined;
  'ssh-command'?: string | undefined;
  'rmt-command'?: string | undefined;
  connections?: number | undefined;
  dialect?: DialectName | undefined;
}

export function readHostSettings(file: string, host: string): HostSettings | undefined {
  const entry = strictTable({
    server: parsedWith(parseServerUrl),
    'token-file': pathIn(file),
    'ca-file': pathIn(file),
    'ssh-command': z.string(),
    'rmt-command': z.string(),
    connections: z.int().min(1).max(MAX_CONNECTIONS),
    dialect: parsedWith((name) => dialectNamed(name).name),
  }).partial();
  const { hosts = {} } = readTomlFile(
    file,
    'the hosts file',
    strictTable({ hosts: z.record(z.string(), entry).optional() }),
  );
  return Object.entries(hosts).find(([name]) => name.toLowerCase() === host.toLowerCase())?.[1];
}
