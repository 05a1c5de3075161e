import { z } from 'zod';
import { parsedWith, pathIn, readTomlFile, strictTable } from '../../shared/text/toml-file.js';
import { checkedRecycleAfter } from '../access/recycling.js';
import { RIGHTS } from '../options.js';
import { optionName, SETTINGS, type Setting, type Settings } from './table.js';

function withOptionNames(table: object): object {
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [optionName(key), value]));
}

export function readSettingsFile(file: string): Settings {
  const kinds = {
    path: pathIn(file),
    paths: z.array(pathIn(file)),
    list: z.array(z.string().startsWith('/', 'expected a name that starts with /')),
    patterns: z.array(z.string().min(1, 'expected a pattern')),
    switch: z.boolean(),
  };
  const schemaOf = ({ kind }: Setting): z.ZodType =>
    (typeof kind === 'string' ? kinds[kind] : parsedWith(kind)).optional();
  const user = strictTable({
    name: z.string().min(1, 'expected a name'),
    right: z.enum(RIGHTS),
    key: z.string().optional(),
    token: schemaOf(SETTINGS.token),
    'token-file': kinds.path.optional(),
    devices: kinds.list.optional(),
    folders: kinds.paths.optional(),
    tapes: kinds.patterns.optional(),
    'recycle-after': parsedWith(checkedRecycleAfter).optional(),
    dialect: schemaOf(SETTINGS.dialect),
  });
  const shape = Object.fromEntries(Object.entries(SETTINGS).map(([key, setting]) => [key, schemaOf(setting)]));
  const schema = strictTable({ ...shape, users: z.array(user.transform(withOptionNames)).optional() });
  return withOptionNames(readTomlFile(file, 'the settings', schema));
}
