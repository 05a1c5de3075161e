// Checks the restore of a backup that was made while the tree changed against the oracle of that run.
import { identitiesIn, OUTSIDE } from './contents.js';
import { accessOf, isWithin } from './scan.js';

const withoutSuffix = (name) => name.replace(/\.incomplete-[^/]*$/, '');
const violation = (kind, { path }, text) => [{ kind, text: `${path} ${text}` }];

function isNoWider(restored, state) {
  const isOwnerSafe = restored.uid === state.uid || restored.uid === 0;
  const isGroupSafe = restored.gid === state.gid || (restored.mode & 0o070) === 0;
  return (restored.mode & ~state.mode) === 0 && isOwnerSafe && isGroupSafe;
}

function checkAccess(kind, entry, states) {
  if (states.some((state) => isNoWider(entry, state))) return [];
  return violation(kind, entry, `has ${accessOf(entry)}, and had ${[...new Set(states.map(accessOf))].join(' or ')}`);
}

class LiveCheck {
  /** `reported` has the paths that the backup had a problem with, and `older` is the restore of the run before. */
  constructor(oracle, restored, reported, older) {
    this.older = older;
    this.oracle = oracle;
    this.restored = restored;
    this.reported = reported;
  }

  /** `holders` are the identities that may rightly stand in the entry's place. */
  entry(entry, holders) {
    if (this.standsIn(entry)) return [];
    if (entry.type === 'folder') return this.folder(entry, holders);
    if (entry.content?.includes(OUTSIDE)) return violation('outside the plan', entry, `is ${entry.identity}`);
    if (!holders.includes(entry.identity)) return this.stranger(entry);
    return entry.type === 'file' ? this.file(entry) : [];
  }

  /** For a name that a level missed and reported, a restore gives what the lower level had under it. */
  standsIn(entry) {
    const copy = this.older?.get(entry.path);
    if (copy?.type !== entry.type || ![...this.reported].some((path) => isWithin(entry.path, path))) return false;
    if (accessOf(copy) !== accessOf(entry)) return false;
    if (entry.type === 'folder') return [...entry.children.values()].every((child) => this.standsIn(child));
    return copy.identity === entry.identity && copy.content === entry.content;
  }

  stranger(entry) {
    const { identity, path, links } = entry;
    if (this.oracle.statesOf(identity).some((state) => state.path === path)) {
      return violation('two folders mixed', entry, `is ${identity}, which had that name only in another folder`);
    }
    return violation(links > 1 ? 'false hard link' : 'wrong file', entry, `is ${identity}, which never had that name`);
  }

  mayBeTorn(identity) {
    const restored = [...this.restored.values()].filter((entry) => entry.identity === identity);
    return [...restored, ...this.oracle.statesOf(identity)].some(({ path }) => this.reported.has(withoutSuffix(path)));
  }

  file(entry) {
    const { identity, content } = entry;
    const identities = identitiesIn(content);
    if (identities.length > 1) return violation('wrong file', entry, `has data of ${identities.join(' and ')}`);
    const states = this.oracle.statesOf(identity);
    const fitting = this.mayBeTorn(identity) ? states : states.filter((state) => state.content === content);
    if (fitting.length === 0) return violation('torn in silence', entry, `is no version that ${identity} had`);
    return checkAccess('wider access', entry, fitting);
  }

  /** Its access and its names must come from one folder, or a private one's files could lie in a public one. */
  folder(entry, holders) {
    const folders = holders.filter((identity) => identity.startsWith('folder'));
    if (folders.length === 0) return violation('wrong folder', entry, 'was never a folder there');
    const choices = this.oracle.reach.isShared(entry.path) ? [folders] : folders.map((folder) => [folder]);
    return choices.map((choice) => this.folderAs(entry, choice)).sort((a, b) => a.length - b.length)[0];
  }

  folderAs(entry, folders) {
    const { oracle } = this;
    const kind = oracle.reach.has(entry.path) ? 'wider access' : 'wider access above';
    const states = folders.flatMap((folder) => oracle.statesOf(folder));
    const inner = [...entry.children].flatMap(([name, child]) =>
      this.entry(child, oracle.holdersOf(folders, withoutSuffix(name))),
    );
    return [...checkAccess(kind, entry, states), ...inner];
  }
}

export function checkRestored(oracle, restored, reported, older) {
  const top = restored.get('.');
  return top ? new LiveCheck(oracle, restored, reported, older).entry(top, [oracle.top]) : [];
}

/** What kept its name throughout the run must come back, unless the backup said otherwise. */
export function checkNothingLeftOut({ steady, reach }, restored, reported) {
  const isLeftOut = ({ path }) => reach.has(path) && !restored.has(path) && !reported.has(path);
  return [...steady.values()]
    .filter(isLeftOut)
    .flatMap((entry) => violation('left out', entry, 'was there throughout'));
}

export function checkTape(bytes) {
  return bytes.includes(OUTSIDE)
    ? [{ kind: 'outside the plan', text: 'the tape has a name or data of the vault' }]
    : [];
}
