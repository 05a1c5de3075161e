import { WARNINGS, type Warning, type Warnings } from '../../../archive/warnings.js';
import { usageError } from '../../../shared/system/errors.js';
import { isSameFile } from '../../../shared/system/file-identity.js';
import { keywordIn } from '../../keywords.js';
import type { Arguments } from '../arguments.js';
import type { OptionContext, TarOptions } from './context.js';

const OURS = (Object.keys(WARNINGS) as Warning[]).filter((kind) => kind !== 'omitted-dir');
const WHEN_VERBOSE: Warning[] = ['cachedir', 'existing-file', 'file-unchanged'];
/** GNU tar's keywords for warnings that we never print. */
// prettier-ignore
const IGNORED_KEYWORDS = [
  'alone-zero-block', 'bad-dumpdir', 'contiguous-cast', 'decompress-program', 'filename-with-nuls', 'missing-zero-blocks',
  'new-directory', 'record-size', 'rename-directory', 'symlink-cast', 'timestamp',
];
const KEYWORDS: Record<string, Warning[]> = {
  all: OURS,
  ...Object.fromEntries(OURS.map((kind) => [kind, [kind]])),
  ...Object.fromEntries(IGNORED_KEYWORDS.map((keyword) => [keyword, []])),
};
const SIGNALS = { hup: 'SIGHUP', int: 'SIGINT', quit: 'SIGQUIT', usr1: 'SIGUSR1', usr2: 'SIGUSR2' } as const;

function warningsOf(args: Arguments): Warnings {
  const warnings: Warnings = { 'omitted-dir': args.has('show-omitted-dirs') };
  for (const kind of WHEN_VERBOSE) warnings[kind] = args.has('verbose');
  for (const typed of args.all('warning')) {
    const keyword = typed === 'none' ? 'no-all' : typed;
    const kinds = keywordIn(KEYWORDS, keyword.replace(/^no-/, ''), '--warning');
    for (const kind of kinds) warnings[kind] = !keyword.startsWith('no-');
  }
  return warnings;
}

/** Returns the verbosity: 1 names each member, 2 adds its details, and 3 its attributes and listing. */
export function verbosityOf({ args, operation }: OptionContext, hasNames: boolean): number {
  const showsAnyway = operation === 'list' || (operation === 'test-label' && !hasNames);
  if (args.has('utc') && operation !== 'test-label') return 2;
  return args.all('verbose').length + Number(showsAnyway);
}

function signalNamed(name: string, flag: string): NodeJS.Signals {
  return keywordIn(SIGNALS, name.replace(/^SIG/i, ''), flag);
}

/** The signals for which a checkpoint waits. */
export function awaitedSignals(args: Arguments): NodeJS.Signals[] {
  const waits = args.all('checkpoint-action').filter((action) => action.startsWith('wait='));
  return waits.map((action) => signalNamed(action.slice('wait='.length), 'the action wait'));
}

/** The signals on which the totals are printed. */
export function totalsSignals(args: Arguments): NodeJS.Signals[] {
  const names = args.all('totals').filter(Boolean);
  return names.map((name) => signalNamed(name, '--totals'));
}

function checkIndexFile({ args, address }: OptionContext): void {
  const index = args.last('index-file');
  const others = [address, ...args.all('file'), ...args.all('listed-incremental')];
  if (index === undefined || index === '/dev/null' || !others.some((other) => isSameFile(other, index))) return;
  throw usageError('the index would replace the archive or the snapshot; give it another name');
}

export function messageOptions(context: OptionContext): TarOptions {
  const { args } = context;
  checkIndexFile(context);
  return { warnings: warningsOf(args), recordByRecord: awaitedSignals(args).length > 0 };
}
