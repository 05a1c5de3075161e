// Checks restores and verifications against the oracle. Each check returns a list of what was wrong.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { AllCopies } from '../../../dist/backup/catalog/all-copies.js';
import { Catalog } from '../../../dist/backup/catalog/catalog.js';
import { verifyBackups } from '../../../dist/backup/checking/verify.js';
import { planRestore } from '../../../dist/backup/restoring/restore-plan.js';
import { runRestore } from '../../../dist/backup/restoring/restore.js';
import { findVersions } from '../../../dist/backup/finding/find.js';
import { describeSources } from './oracle.js';

const without = (names, others) => [...names].filter((name) => !others.has(name));

async function restore(world, id, patterns) {
  const to = join(world.settings.storage, 'restored');
  const named = new Set();
  const options = { ...world.contextWithKey, to, onProblem: ({ name }) => named.add(name) };
  let failure;
  try {
    await runRestore(world.plan, planRestore(new AllCopies(world.plan.catalog), id, patterns), options);
  } catch (error) {
    if (error.name !== 'TapeError') throw error;
    failure = error;
  }
  const tree = describeSources(world, to);
  // What is left of a large file is saved beside its name, and only if the file was reported.
  for (const name of tree.keys()) if (named.has(/^(.*)\.damaged-[\w.]+$/.exec(name)?.[1])) tree.delete(name);
  fs.rmSync(to, { recursive: true, force: true });
  return { failure, named, tree };
}

/** `isExact` is false where the catalog or the drive may cost more than the damaged bytes do. */
export async function checkRestore(world, oracle, id, isExact) {
  const expected = oracle.runs.get(id).tree;
  const { failure, named, tree } = await restore(world, id, []);
  const violations = [];
  const differing = [...new Set([...expected.keys(), ...tree.keys()])].filter(
    (name) => expected.get(name) !== tree.get(name),
  );
  if (!failure && differing.length > 0) violations.push(`a wrong success: ${differing}`);
  if (!isExact) return { violations, isWhole: !failure };
  const unrestorable = oracle.unrestorableIn(id);
  if (failure && failure.code !== 'ERR_INCOMPLETE') violations.push(`the restore stopped: ${failure.message}`);
  for (const name of without(differing, unrestorable)) violations.push(`${name} is intact, and was not restored`);
  for (const name of without(named, unrestorable)) violations.push(`${name} is intact, and was named`);
  for (const name of without(unrestorable, named)) violations.push(`${name} is damaged, and was not named`);
  for (const name of unrestorable) if (tree.has(name)) violations.push(`${name} is damaged, and took its name`);
  return { violations, isWhole: !failure };
}

/** One file alone is found by spacing, not by reading up to it. */
export async function checkOneFile(world, oracle, id, random) {
  const expected = oracle.runs.get(id).tree;
  const name = random.pick([...expected.keys()].filter((key) => !expected.get(key).startsWith('40')));
  const { failure, tree } = await restore(world, id, [name]);
  const isDamaged = oracle.unrestorableIn(id).has(name);
  if (isDamaged) return failure && !tree.has(name) ? [] : [`${name} is damaged, and came back alone`];
  return !failure && tree.get(name) === expected.get(name) ? [] : [`${name} did not come back alone: ${failure}`];
}

/** `find` must list each file that the run has stored, with all the tapes that its bytes are on. */
export function checkFind(world, oracle, id) {
  const versions = [...findVersions(new AllCopies(world.plan.catalog), ['*'])].filter(({ run }) => run.id === id);
  const found = new Map(versions.map(({ name, volumes }) => [name, volumes.map(({ tape }) => world.tapeCalled(tape))]));
  return [...oracle.tapesOfFilesIn(id)]
    .filter(([name, tapes]) => tapes.some((tape) => !found.get(`/${name}`)?.includes(tape)))
    .map(([name, tapes]) => `find does not have ${name} on ${tapes}`);
}

export async function checkVerify(world, oracle, id) {
  const catalog = new Catalog(world.plan.catalog);
  const named = new Set();
  const onVerifyProblem = ({ kind, run, name }) => {
    if (kind !== 'note' && name !== undefined) named.add(`${run.id} ${name}`);
  };
  await verifyBackups(world.plan, { at: id }, { ...world.context, onVerifyProblem });
  const chain = catalog.chainOf(catalog.find(id));
  const damaged = new Set(chain.flatMap((run) => [...oracle.damagedIn(run.id)].map((name) => `${run.id} ${name}`)));
  return [
    ...without(named, damaged).map((file) => `verify named ${file}, which is intact`),
    ...without(damaged, named).map((file) => `verify did not name ${file}`),
  ];
}
