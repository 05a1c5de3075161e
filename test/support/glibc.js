import { succeed } from './programs.js';

/** Node's own builds need this glibc, which RHEL 8 has. */
const NODES_GLIBC_MINOR = 28;

export const isNewerThanNodeNeeds = (minor) => minor > NODES_GLIBC_MINOR;

/** Each versioned symbol that a program or library has or needs, with the N of its GLIBC_2.N. */
export async function glibcSymbolsOf(path) {
  const table = await succeed('objdump', ['-T', path]);
  return [...table.matchAll(/GLIBC_2\.(\d+)\S*\s+(\w+)$/gm)].map(([, minor, name]) => ({ name, minor: Number(minor) }));
}
