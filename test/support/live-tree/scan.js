// Reads a tree with Node's own calls. Paths are relative to its top, which is ".".
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { identitiesIn } from './contents.js';

export const isWithin = (path, folder) => folder === '.' || path === folder || path.startsWith(`${folder}/`);
export const isBelow = (path, folder) => path !== folder && isWithin(path, folder);

/** After this long, any further change gives a file another time. */
const SETTLED_MS = 20;

function natureOf(path, stats) {
  if (stats.isDirectory()) return { type: 'folder', identity: `folder ${stats.dev} ${stats.ino} ${stats.birthtimeMs}` };
  if (stats.isSymbolicLink()) return { type: 'link', identity: `link to ${readlinkSync(path)}` };
  const content = readFileSync(path, 'latin1');
  return { type: 'file', identity: identitiesIn(content.slice(0, 100))[0] ?? 'no known file', content };
}

function entryOf(path, fullPath, earlier) {
  const stats = lstatSync(fullPath);
  const inode = `${stats.dev} ${stats.ino}`;
  if (earlier?.isSettled && earlier.inode === inode && earlier.changedAt === stats.ctimeMs) return earlier;
  const { type, identity, content } = natureOf(fullPath, stats);
  const { mode, uid, gid, nlink: links, ctimeMs: changedAt } = stats;
  const isSettled = type !== 'folder' && Date.now() - changedAt > SETTLED_MS;
  return { path, type, identity, content, mode: mode & 0o7777, uid, gid, inode, links, changedAt, isSettled };
}

/** Each path's entry, with a folder before what it holds. It follows no link. An `earlier` scan saves reading. */
export function scan(top, earlier) {
  const entries = new Map();
  const visit = (path) => {
    const entry = entryOf(path, `${top}/${path}`, earlier?.get(path));
    entries.set(path, entry);
    if (entry.type !== 'folder') return entry;
    const names = readdirSync(`${top}/${path}`).sort();
    entry.children = new Map(names.map((name) => [name, visit(path === '.' ? name : `${path}/${name}`)]));
    return entry;
  };
  if (existsSync(top)) visit('.');
  return entries;
}

export const accessOf = ({ mode, uid, gid }) => `${mode.toString(8)} ${uid}:${gid}`;
