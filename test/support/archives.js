import { extractArchive, listArchive } from 'tapewire';
import { tempFolder, tempPath } from './folders.js';
import { describeTree } from './trees.js';

export const newArchive = () => tempPath('a.tar');

export async function namesIn(address, options) {
  const names = [];
  for await (const { name } of listArchive(address, options)) names.push(name);
  return names;
}

/** Extracts into a new folder, and describes that. */
export async function restoredTree(address, options) {
  const cwd = tempFolder();
  await extractArchive(address, { ...options, cwd });
  return describeTree(cwd);
}

/** The code and name of each member that `work` had trouble with, or the code alone if it failed as a whole. */
export async function problemsOf(work) {
  try {
    await work;
    return [];
  } catch (error) {
    return error.problems?.map(({ code, name }) => `${code} ${name}`) ?? error.code;
  }
}

/** The names of all members but folders, which an incremental archive always holds. */
export async function storedFiles(address) {
  const names = await namesIn(address);
  return names.filter((name) => !name.endsWith('/'));
}
