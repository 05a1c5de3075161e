// Checks the options of the calls in which a slip such as `dryrun` or `delete: 'false'` would destroy data.
import { z } from 'zod';
import { TRANSFER_OPTIONS } from '../../client/known-options.js';
import { usageError } from '../../shared/system/errors.js';
import { likelyMeant } from '../../shared/text/unknown-options.js';
import { isShortRunId } from '../names/labels.js';

type Rules = Record<string, [schema: z.ZodType, expected: string]>;

const SWITCH: Rules[string] = [z.boolean(), 'true or false'];
const TEXT: Rules[string] = [z.string().min(1), 'a text that is not empty'];
const TEXTS: Rules[string] = [z.array(z.string().min(1)).min(1), 'a list of one or more texts, none of them empty'];
const CALLBACK: Rules[string] = [z.instanceof(Function), 'a function'];
const TIME_OR_ID: Rules[string] = [
  z.union([z.date(), z.string().refine(isShortRunId)]),
  'a Date, or the id of a backup',
];
const SIGNAL: Rules[string] = [z.instanceof(AbortSignal), 'an AbortSignal'];

/** Every call takes these, so that a program can hand the same object to all. */
const COMMON: Rules = {
  signal: SIGNAL,
  onNotice: CALLBACK,
  onProgress: CALLBACK,
  onProblem: CALLBACK,
  askForTape: CALLBACK,
  keyFile: TEXT,
  askForPassphrase: CALLBACK,
};

const RULES = {
  backUp: {
    level: [z.int().min(0).max(9), 'a whole number from 0 to 9'],
    overwrite: SWITCH,
    newTape: SWITCH,
    acceptSourceChange: SWITCH,
    stopEncrypting: SWITCH,
  },
  restore: {
    to: TEXT,
    at: TIME_OR_ID,
    patterns: TEXTS,
    host: TEXT,
    copy: TEXT,
    delete: SWITCH,
    ownersByName: SWITCH,
    stripComponents: [z.int().min(0), 'a whole number'],
  },
  copy: { name: TEXT, at: TIME_OR_ID, tape: TEXT, freshTape: SWITCH, export: SWITCH },
  forget: { runs: TEXTS, tape: TEXT, copy: TEXT, dryRun: SWITCH },
} satisfies Record<string, Rules>;

export function checkOptions(call: keyof typeof RULES, options: unknown): void {
  if (typeof options !== 'object' || options === null) throw usageError(`${call} takes its options as an object`);
  const rules: Rules = { ...COMMON, ...RULES[call] };
  const known = [...Object.keys(rules), ...Object.keys(TRANSFER_OPTIONS)];
  for (const [name, value] of Object.entries(options)) {
    if (!known.includes(name)) {
      const meant = likelyMeant(name, known);
      throw usageError(`${call} has no option "${name}"; ${meant ? `did you mean "${meant}"?` : 'leave it out'}`);
    }
    const [schema, expected] = rules[name] ?? [];
    if (value !== undefined && schema && !schema.safeParse(value).success) {
      throw usageError(`"${name}" takes ${expected}`);
    }
  }
}

/** A bare string would be taken apart into one pattern for each character. */
export function checkPatterns(patterns: unknown): void {
  const [schema, expected] = TEXTS;
  if (!schema.safeParse(patterns).success) throw usageError(`"patterns" takes ${expected}`);
}
