// What each copy really has: the places that its catalog names, looked up on the tapes with none of the product's code.
import * as fs from 'node:fs';
import { join } from 'node:path';

function runsIn(folder) {
  const paths = fs.existsSync(folder) ? fs.readdirSync(folder).map((id) => join(folder, id, 'run.json')) : [];
  const runs = paths.filter(fs.existsSync).map((path) => JSON.parse(fs.readFileSync(path, 'utf8')));
  return new Map(runs.map((run) => [run.id, run]));
}

const instancesOf = (archive) => [archive, ...(archive.twins ?? [])];

export class Holdings {
  /** `scratched` has the start of each file that has been damaged. */
  constructor(catalog, copyNames, room, scratched) {
    const folderOf = (name) => (name === 'main' ? catalog : join(catalog, `copy@${name}`));
    this.catalogs = new Map(['main', ...copyNames].map((name) => [name, runsIn(folderOf(name))]));
    const tapes = [...room.namesIn('changer'), ...room.namesIn('vault')];
    this.starts = new Map(tapes.map((tape) => [tape, room.startsOn(tape)]));
    this.scratched = new Set(scratched);
  }

  find(id) {
    return [...this.catalogs.values()].find((runs) => runs.has(id))?.get(id);
  }

  isOnItsTape({ label, copyId = '' }, { tape, file }, index) {
    const start = this.starts.get(tape)?.[file] ?? '';
    return start.includes(`${label} Volume ${index + 1}`) && start.includes(copyId) && !this.scratched.has(start);
  }

  isWhole(instance, without) {
    const isThere = (volume, index) =>
      !volume.lost && !without.includes(volume.tape) && this.isOnItsTape(instance, volume, index);
    return !instance.damaged && !instance.doubt && instance.volumes.every(isThere);
  }

  /** Whether each of the run's archives is whole in one of the `copies`, on other tapes than those in `without`. */
  has({ id, labels }, { copies = [...this.catalogs.keys()], without = [] } = {}) {
    const instances = copies.flatMap((name) => this.catalogs.get(name).get(id)?.archives ?? []).flatMap(instancesOf);
    return labels.every((label) => instances.some((each) => each.label === label && this.isWhole(each, without)));
  }

  /** Like `has`, for the run and all that it builds on. */
  canRestore(entry, where) {
    return entry.chain.every((needed) => this.has(needed, where));
  }

  /** Returns each volume that a copy's catalog has of a run, and does not know to be lost. */
  volumesOf(name, id) {
    const run = this.catalogs.get(name).get(id);
    const instances = [...(run?.archives ?? []), run?.tapeIndex].filter(Boolean).flatMap(instancesOf);
    return instances
      .flatMap((instance) =>
        instance.volumes.map((volume, index) => ({ ...volume, isThere: this.isOnItsTape(instance, volume, index) })),
      )
      .filter(({ lost }) => !lost);
  }

  tapesOf(id, copies = [...this.catalogs.keys()]) {
    return [...new Set(copies.flatMap((name) => this.volumesOf(name, id)).map(({ tape }) => tape))];
  }
}
