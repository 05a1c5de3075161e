// Holds restores and verifications to the ledger. Each check gives a list of what was wrong.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../../../dist/backup/catalog/catalog.js';
import { verifyBackups } from '../../../dist/backup/checking/verify.js';
import { planRestore } from '../../../dist/backup/restoring/restore-plan.js';
import { runRestore } from '../../../dist/backup/restoring/restore.js';
import { describeSources } from './ledger.js';

const without = (names, others) => [...names].filter((name) => !others.has(name));

async function restore(world, id, patterns) {
  const to = join(world.settings.storage, 'restored');
  const named = new Set();
  const options = { ...world.context, to, onProblem: ({ name }) => named.add(name) };
  let failure;
  try {
    await runRestore(world.plan, planRestore(new Catalog(world.plan.catalog), id, patterns), options);
  } catch (error) {
    if (error.name !== 'TapeError') throw error;
    failure = error;
  }
  const tree = describeSources(world.plan, to);
  fs.rmSync(to, { recursive: true, force: true });
  return { failure, named, tree };
}

/** `isExact` is false where the catalog or the drive may cost more than the harmed bytes do. */
export async function checkRestore(world, ledger, id, isExact) {
  const expected = ledger.runs.get(id).tree;
  const { failure, named, tree } = await restore(world, id, []);
  const faults = [];
  const differing = [...new Set([...expected.keys(), ...tree.keys()])].filter(
    (name) => expected.get(name) !== tree.get(name),
  );
  if (!failure && differing.length > 0) faults.push(`a wrong success: ${differing}`);
  if (!isExact) return { faults, isWhole: !failure };
  const unrestorable = ledger.unrestorableIn(id);
  if (failure && failure.code !== 'ERR_INCOMPLETE') faults.push(`the restore stopped: ${failure.message}`);
  for (const name of without(differing, unrestorable)) faults.push(`${name} is unharmed, and was not restored`);
  for (const name of without(named, unrestorable)) faults.push(`${name} is unharmed, and was named`);
  for (const name of without(unrestorable, named)) faults.push(`${name} is harmed, and was not named`);
  for (const name of unrestorable) if (tree.has(name)) faults.push(`${name} is harmed, and took its name`);
  return { faults, isWhole: !failure };
}

/** One file alone is found by spacing, not by reading up to it. */
export async function checkOneFile(world, ledger, id, random) {
  const expected = ledger.runs.get(id).tree;
  const name = random.pick([...expected.keys()].filter((key) => !expected.get(key).startsWith('40')));
  const { failure, tree } = await restore(world, id, [name]);
  const isHarmed = ledger.unrestorableIn(id).has(name);
  if (isHarmed) return failure && !tree.has(name) ? [] : [`${name} is harmed, and came back alone`];
  return !failure && tree.get(name) === expected.get(name) ? [] : [`${name} did not come back alone: ${failure}`];
}

export async function checkVerify(world, ledger, id) {
  const catalog = new Catalog(world.plan.catalog);
  const named = new Set();
  const onFault = ({ kind, run, name }) => {
    if (kind !== 'blemish' && name !== undefined) named.add(`${run.id} ${name}`);
  };
  await verifyBackups(world.plan, { at: id }, { ...world.context, onFault });
  const chain = catalog.chainOf(catalog.find(id));
  const harmed = new Set(chain.flatMap((run) => [...ledger.harmedIn(run.id)].map((name) => `${run.id} ${name}`)));
  return [
    ...without(named, harmed).map((file) => `verify named ${file}, which is unharmed`),
    ...without(harmed, named).map((file) => `verify did not name ${file}`),
  ];
}
