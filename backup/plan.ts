import { join } from 'node:path';
import { parse as parseToml } from 'smol-toml';
import { z } from 'zod';
import { parseAddress } from '../client/address.js';
import { stateFolder } from '../shared/system/folders.js';
import { parseCount } from '../shared/text/sizes.js';
import { readTextFile } from '../shared/text/text-file.js';
import { parsedWith, pathIn, readTomlFile, strictTable } from '../shared/text/toml-file.js';
import { PLAN_NAME } from './labels.js';

export interface Plan {
  name: string;
  tape: string;
  blockingFactor: number;
  format: 'gnu' | 'pax';
  folders: string[];
  files: string[];
  exclude: string[];
  verify: boolean;
  catalog: string;
  onTapeChange: string | undefined;
  onFinish: string | undefined;
}

function checkedAddress(address: string): string {
  parseAddress(address);
  return address;
}

export function readPlan(file: string): Plan {
  const paths = z.array(pathIn(file)).default([]);
  const schema = strictTable({
    name: z
      .string()
      .regex(new RegExp(`^${PLAN_NAME}$`), 'expected up to 20 ASCII letters, digits, - and _')
      .default('tapewire'),
    tape: z
      .string()
      .min(1, "expected a drive's address")
      .pipe(parsedWith(checkedAddress) as z.ZodType<string, string>),
    'blocking-factor': parsedWith((text, what) => parseCount(text, what, 32767, 1)).default(128),
    format: z.enum(['pax', 'gnu']).default('pax'),
    folders: paths,
    files: paths,
    exclude: z.array(z.string()).default([]),
    verify: z.boolean().default(false),
    catalog: pathIn(file).optional(),
    'on-tape-change': z.string().optional(),
    'on-finish': z.string().optional(),
  });
  const {
    'blocking-factor': blockingFactor,
    'on-tape-change': onTapeChange,
    'on-finish': onFinish,
    ...plan
  } = readTomlFile(file, 'the plan', schema);
  // A local image is a path like any other in the file.
  const tape = parseAddress(plan.tape).remote ? plan.tape : pathIn(file).parse(plan.tape);
  return {
    ...plan,
    tape,
    folders: [...new Set(plan.folders)],
    catalog: plan.catalog ?? join(stateFolder(), plan.name),
    blockingFactor,
    onTapeChange,
    onFinish,
  };
}

/** The texts that can be made out in a plan that has a mistake, so that its alarm can still be raised. */
export function salvagePlan(file: string): Pick<Plan, 'tape' | 'onFinish'> {
  const text = attempt(() => readTextFile(file, 'the plan')) ?? '';
  const whole = attempt(() => parseToml(text));
  const valueOf = (key: string): string | undefined => {
    const ownLines = new RegExp(`^[ \\t]*${key}[ \\t]*=[ \\t]*(?:('''|""")[^]*?\\1|.*)`, 'm').exec(text)?.[0] ?? '';
    const value = (whole ?? attempt(() => parseToml(ownLines)))?.[key];
    return typeof value === 'string' ? value : undefined;
  };
  return { tape: valueOf('tape') ?? '', onFinish: valueOf('on-finish') };
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
