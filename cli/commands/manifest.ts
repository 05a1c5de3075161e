import type { Writable } from 'node:stream';
import type { ManifestFormat } from '../../backup/checking/manifest-formats.js';
import type { ManifestChoice } from '../../backup/checking/manifest.js';
import { codeOf, reasonOf, TapeError } from '../../shared/system/errors.js';
import { exitStatusFor } from '../../shared/system/exit-status.js';
import { encodeName } from '../../shared/text/names.js';
import { printable } from '../../shared/text/quoting.js';
import { defineCommand, valueOption } from '../command.js';
import { keywordIn } from '../keywords.js';
import { atFlag, loadCatalog, loadPlan, PLAN_FLAG } from '../plan-commands.js';
import { complain } from '../program.js';

const FORMATS: { [Format in ManifestFormat]: Format } = { xxhsum: 'xxhsum', sha256sum: 'sha256sum', mhl: 'mhl' };

/** A checker needs a name's own bytes, and a terminal must not get them. */
async function print(text: string, output: Writable): Promise<void> {
  const bytes = encodeName(process.stdout.isTTY ? text.replace(/[^\n]+/g, printable) : text);
  const error = await new Promise((resolve) => output.write(bytes, resolve));
  if (error) throw new TapeError(codeOf(error) ?? 'EIO', `cannot write to standard output: ${reasonOf(error)}`);
}

async function manifest(flags: ManifestChoice & { plan?: string | undefined }): Promise<number> {
  const plan = await loadPlan(flags.plan);
  const catalog = await loadCatalog(plan);
  const { manifestText } = await import('../../backup/checking/manifest.js');
  const { Reporter } = await import('../../archive/reporter.js');
  const { withStandardOutput } = await import('../standard-output.js');
  const reporter = new Reporter('manifest', plan.catalog, {
    onNotice: (text) => complain('tapewire', text),
    onProblem: ({ name, reason }) => complain('tapewire', `${name}: ${reason}`),
  });
  await withStandardOutput(async (output) => {
    for (const piece of manifestText(catalog, flags, reporter)) await print(piece, output);
  });
  return exitStatusFor(reporter.severity);
}

export const manifestCommand = defineCommand({
  name: 'manifest',
  summary: "Print the checksums of a backup's files, for other programs",
  paragraphs: ['The paths are those that a restore makes, relative to its --to. No tape and no key is needed.'],
  flags: {
    at: atFlag('List the backup of this time or id (default: the latest)'),
    format: valueOption('xxhsum|sha256sum|mhl', 'The checker to write for; mhl is ASC MHL (default: xxhsum)', (text) =>
      keywordIn(FORMATS, text, '--format'),
    ),
    plan: PLAN_FLAG,
  },
  exitStatus:
    'The exit status is 0 if every file is listed, 1 if the backup has missed a file or has it inexactly, or a ' +
    'checker may not check it, and 2 if a file could not be listed. Each such file is named.',
  examples: [
    ['tapewire manifest > sums.xxh', 'Write a list for "xxhsum -c".'],
    ['tapewire manifest --format mhl > shoot.mhl', 'Write an ASC Media Hash List.'],
  ],
  manual: 'checksums.md',
  run: manifest,
});
