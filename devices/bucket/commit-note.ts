// A journal that has lost its newest manifests looks like an older tape. Two things reveal the loss: the note of the
// last commit, and pieces whose names begin with an epoch that the journal has not reached.
import { TapeError } from '../../shared/system/errors.js';
import { FORMAT_VERSION, parsedObject } from './format.js';
import type { Latest, Journals } from './journal.js';
import { objectName } from './manifest.js';
import type { Bucket } from './s3/bucket.js';
import { TapeObjects } from './tape-objects.js';

const FOLDER = 'commits/';
const SUFFIX = '.json';

const noteKeyOf = (tape: string): string => FOLDER + tape + SUFFIX;

export function noteCommit(bucket: Bucket, tape: string, manifest: number): Promise<void> {
  return bucket.putText(noteKeyOf(tape), `${JSON.stringify({ version: FORMAT_VERSION, manifest })}\n`);
}

export async function tapesWithCommits(bucket: Bucket): Promise<string[]> {
  const names: string[] = [];
  for await (const page of bucket.list(FOLDER)) {
    names.push(...page.map(({ key }) => key.slice(FOLDER.length, -SUFFIX.length)));
  }
  return names;
}

async function notedCommit(bucket: Bucket, tape: string): Promise<number> {
  const { manifest } = parsedObject((await bucket.getText(noteKeyOf(tape))) ?? '') ?? {};
  return typeof manifest === 'number' ? manifest : 0;
}

/** Returns the newest entry of the tape's journal in `folder`. Rejects if a newer entry has been lost. */
export async function latestUnlessLost<State>(
  journals: Journals,
  folder: string,
  tape: string,
): Promise<Latest<State> | undefined> {
  const { bucket } = journals;
  const [latest, noted] = await Promise.all([journals.latest<State>(folder), notedCommit(bucket, tape)]);
  const firstUnknown = objectName((latest?.listed.number ?? 0) + 1, 0);
  const stray = await new TapeObjects(bucket, tape).firstAfter(firstUnknown);
  const reached = Math.max(noted, stray === undefined ? 0 : Number.parseInt(stray, 10));
  if (reached <= (latest?.listed.number ?? 0)) return latest;
  // Another server may have written meanwhile.
  const now = await journals.latest<State>(folder);
  if (reached <= (now?.listed.number ?? 0)) return now;
  const problem = `the newest manifests of the tape "${tape}" are lost from ${bucket.url}/${folder}`;
  const evidence = `${noteKeyOf(tape)} and all in pieces/${tape}/ that sorts after ${firstUnknown}`;
  const advice = `restore them; or, to go back to the older tape, copy the whole prefix and then delete ${evidence}`;
  throw new TapeError('EBADMSG', `${problem}; ${advice}`);
}
