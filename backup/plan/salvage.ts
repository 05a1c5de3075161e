// A plan with a mistake in it must still raise its alarms.
import { parse as parseToml } from 'smol-toml';
import { attempt } from '../../shared/system/errors.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { pathIn } from '../../shared/text/toml-file.js';
import { DEFAULT_PLAN_NAME } from '../names/labels.js';
import type { Plan } from './plan.js';

export type Alarms = Pick<Plan, 'name' | 'tape' | 'onFinish' | 'metricsFile'>;

/** What can be made out in the file, line by line if need be. */
export function salvagePlan(file: string): Alarms {
  const text = attempt(() => readTextFile(file, 'the plan')) ?? '';
  const whole = attempt(() => parseToml(text));
  const valueOf = (key: string): string | undefined => {
    const ownLines = new RegExp(`^[ \\t]*${key}[ \\t]*=[ \\t]*(?:('''|""")[^]*?\\1|.*)`, 'm').exec(text)?.[0] ?? '';
    // A key that stands below a [keep] line has become part of that table.
    const value = whole?.[key] ?? attempt(() => parseToml(ownLines))?.[key];
    return typeof value === 'string' ? value : undefined;
  };
  return {
    name: valueOf('name') ?? DEFAULT_PLAN_NAME,
    tape: valueOf('tape') ?? '',
    onFinish: valueOf('on-finish'),
    metricsFile: pathIn(file).safeParse(valueOf('metrics-file')).data,
  };
}
