import type { Version } from '../../backup/running/find.js';
import { quotedName } from '../../shared/text/quoting.js';
import { defineCommand } from '../command.js';
import { formatDate } from '../dates.js';
import { printEach } from '../line-output.js';
import { loadCatalog, loadPlan, PLAN_FLAG } from '../plan-commands.js';
import { complain } from '../program.js';

const EXIT_NOTHING_FOUND = 1;
const UNKNOWN = '-';

/** The widths are fixed, since measuring them could mean buffering a million lines. */
function row(size: string, modified: string, run: string, tapes: string, name: string): string {
  return [size.padStart(13), modified.padEnd(19), run.padEnd(20), tapes.padEnd(12), name].join('  ');
}

function versionLine({ name, run, size, mtime, volumes, isInexact }: Version): string {
  const tapes = volumes.map(({ tape, lost }) => (lost ? `${tape}(lost)` : tape)).join(',');
  const note = isInexact ? '(inexact)' : '';
  const modified = mtime ? formatDate(mtime.getTime(), 'second') : UNKNOWN;
  return row(String(size ?? UNKNOWN), modified, run.id, quotedName(tapes) + note, quotedName(name));
}

async function find(flags: { plan?: string | undefined; patterns: string[] }): Promise<number> {
  const catalog = await loadCatalog(await loadPlan(flags.plan));
  const { findVersions } = await import('../../backup/running/find.js');
  const heading = row('SIZE', 'MODIFIED', 'RUN', 'TAPE', 'NAME');
  const count = await printEach(findVersions(catalog, flags.patterns), versionLine, heading);
  if (count > 0) return 0;
  complain(
    'tapewire',
    `no backup has a file that matches ${flags.patterns.join(', ')}; try a part of its name between stars`,
  );
  return EXIT_NOTHING_FOUND;
}

export const findCommand = defineCommand({
  name: 'find',
  summary: 'List every stored version of some files, with its backup and tape',
  operands: {
    patterns: { type: 'string', array: true, demandOption: true, describe: 'Names or shell patterns' },
  },
  flags: { plan: PLAN_FLAG },
  exitStatus: 'The exit status is 0 if something was found, 1 if nothing was, and 2 if the search failed.',
  examples: [
    ['tapewire find report.odt', 'Find a file of that name, in any folder.'],
    ['tapewire find "/home/me/*.odt"', 'Match a pattern from the root.'],
  ],
  manual: 'backups.md',
  run: find,
});
