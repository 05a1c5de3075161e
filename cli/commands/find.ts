import type { Fate } from '../../backup/finding/fates.js';
import type { FindScope, Version } from '../../backup/finding/find.js';
import { quotedName } from '../../shared/text/quoting.js';
import { defineCommand, textOption, valueOption } from '../command.js';
import { formatDate, parseDate } from '../dates.js';
import { JSON_FLAG, printJsonList } from '../json.js';
import { printEach } from '../line-output.js';
import { loadCatalog, loadPlan, PLAN_FLAG } from '../plan-commands.js';
import { complain } from '../program.js';

interface FindFlags extends FindScope {
  plan?: string | undefined;
  json?: boolean | undefined;
  patterns: string[];
}

const EXIT_NOTHING_FOUND = 1;
const UNKNOWN = '-';
const FATE_MARKS: Record<Fate, string> = {
  present: '',
  deleted: ' (file deleted)',
  'left-out': ' (not in the latest)',
};

/** The widths are fixed, since measuring them could mean buffering a million lines. */
function row(size: string, modified: string, run: string, tapes: string, name: string): string {
  return [size.padStart(13), modified.padEnd(19), run.padEnd(20), tapes.padEnd(12), name].join('  ');
}

function versionLine({ name, run, size, mtime, volumes, isInexact, fate }: Version): string {
  const tapes = volumes.map(({ tape, lost }) => (lost ? `${tape}(lost)` : tape)).join(',');
  const marks = (isInexact ? '(inexact)' : '') + FATE_MARKS[fate];
  const modified = mtime ? formatDate(mtime.getTime(), 'second') : UNKNOWN;
  return row(String(size ?? UNKNOWN), modified, run.id, quotedName(tapes) + marks, quotedName(name));
}

function nothingFound({ patterns, ignoreCase, tape, since, until }: FindFlags): string {
  const which = (tape ?? since ?? until) === undefined ? 'no backup' : 'none of the chosen backups';
  const next = `try a part of its name between stars${ignoreCase ? '' : ', and -i to ignore case'}`;
  return `${which} has a file that matches ${patterns.join(', ')}; ${next}`;
}

async function find(flags: FindFlags): Promise<number> {
  const catalog = await loadCatalog(await loadPlan(flags.plan));
  const { describeVersion, findVersions } = await import('../../backup/finding/find.js');
  const versions = findVersions(catalog, flags.patterns, flags);
  const count = flags.json
    ? await printJsonList(versions, describeVersion)
    : await printEach(versions, versionLine, row('SIZE', 'MODIFIED', 'RUN', 'TAPE', 'NAME'));
  if (count > 0) return 0;
  complain('tapewire', nothingFound(flags));
  return EXIT_NOTHING_FOUND;
}

export const findCommand = defineCommand({
  name: 'find',
  summary: 'List every stored version of some files, with its backup and tape',
  paragraphs: [
    'A file that was gone at the latest backup is marked (file deleted). One that the latest backup lacks for another ' +
      'reason, such as a change of the plan, is marked (not in the latest).',
  ],
  operands: {
    patterns: { type: 'string', array: true, demandOption: true, describe: 'Names or shell patterns' },
  },
  flags: {
    'ignore-case': { type: 'boolean', alias: 'i', describe: 'Take capital and small letters for the same' },
    tape: textOption('NAME', 'List only what lies on the tape of this name'),
    since: valueOption('TIME', 'Search only the backups from this time on', (text) =>
      parseDate(text, '--since', 'start'),
    ),
    until: valueOption('TIME', 'Search only the backups up to this time', (text) => parseDate(text, '--until', 'end')),
    json: JSON_FLAG,
    plan: PLAN_FLAG,
  },
  exitStatus: 'The exit status is 0 if something was found, 1 if nothing was, and 2 if the search failed.',
  examples: [
    ['tapewire find -i report.odt', 'Find a file of that name, in any folder and in any case.'],
    ['tapewire find "/home/me/*.odt" --since "7 days ago"', 'Match a pattern from the root, in recent backups.'],
    ['tapewire find --tape monday "*"', 'List the files on one tape.'],
  ],
  manual: 'backups.md',
  run: find,
});
