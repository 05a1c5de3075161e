// The JSON of the `c` request.
import type { TapeChange } from '../shared/device/changer.js';
import { usageError } from '../shared/system/errors.js';
import { JOB_ID } from './open-flags.js';

export type ChangerRequest = { drive: string } & (TapeChange | { action: 'list' });

export const MAX_CHANGER_REQUEST_BYTES = 256 * 1024;

interface Rule {
  expected: string;
  accepts(value: unknown): boolean;
}

const isText = (value: unknown): boolean => typeof value === 'string' && !value.includes('\0');
const TEXT: Rule = { expected: 'a text', accepts: isText };
const TEXTS: Rule = {
  expected: 'a list of one or more texts',
  accepts: (value) => Array.isArray(value) && value.length > 0 && value.every(isText),
};
const OPTIONAL_COUNT: Rule = {
  expected: 'a whole number',
  accepts: (value) => value === undefined || (Number.isSafeInteger(value) && (value as number) >= 0),
};
const OPTIONAL_SWITCH: Rule = {
  expected: 'true or false',
  accepts: (value) => value === undefined || typeof value === 'boolean',
};
/** The `job` field is accepted and ignored: a job id limits which holds are ended, and no changer request ends one. */
const OPTIONAL_JOB: Rule = {
  expected: '8 to 32 hexadecimal digits',
  accepts: (value) => value === undefined || (typeof value === 'string' && JOB_ID.test(value)),
};

const FIELDS: Record<ChangerRequest['action'], Record<string, Rule>> = {
  list: {},
  create: { name: TEXT, capacity: OPTIONAL_COUNT, reserve: OPTIONAL_COUNT, appendOnly: OPTIONAL_SWITCH },
  load: { names: TEXTS, keepStack: OPTIONAL_SWITCH },
  borrow: { name: TEXT },
  'give-back': {},
  unload: { slot: OPTIONAL_COUNT, toMailSlot: OPTIONAL_SWITCH },
  protect: { name: TEXT, appendOnly: OPTIONAL_SWITCH },
  unprotect: { name: TEXT },
  delete: { name: TEXT },
};

/** Validates a request. An unknown field is refused, since its sender counts on its effect. */
export function checkedChangerRequest(given: unknown): ChangerRequest {
  const { action, ...fields } = Object(given) as Record<string, unknown>;
  if (typeof action !== 'string' || !Object.hasOwn(FIELDS, action)) {
    throw usageError(`a changer's action is one of ${Object.keys(FIELDS).join(', ')}`);
  }
  const rules: Record<string, Rule> = { drive: TEXT, job: OPTIONAL_JOB, ...FIELDS[action as ChangerRequest['action']] };
  const stray = Object.keys(fields).find((field) => !Object.hasOwn(rules, field));
  if (stray !== undefined) throw usageError(`"${action}" takes no "${stray}"; leave it out`);
  for (const [field, rule] of Object.entries(rules)) {
    if (!rule.accepts(fields[field])) throw usageError(`"${field}" must be ${rule.expected}`);
  }
  delete fields.job;
  return { action, ...fields } as ChangerRequest;
}

export function decodeChangerRequest(json: Uint8Array): ChangerRequest {
  let given: unknown;
  try {
    given = JSON.parse(Buffer.from(json).toString());
  } catch {
    throw usageError("a changer's request must be JSON");
  }
  return checkedChangerRequest(given);
}
