// Names and exclusions. Each option of this group applies to the arguments after it.
import type { Exclusion, MatchRules } from '../../../archive/patterns.js';
import { pathFrom } from '../../../archive/system/paths.js';
import { usageError } from '../../../shared/system/errors.js';
import { complain } from '../../program.js';
import type { Argument, Arguments } from '../arguments.js';
import { readNameList } from '../name-lists.js';
import { STORING_OPERATIONS, type OptionContext } from './context.js';

export interface Name {
  path: string;
  cwd: string | undefined;
  rules: MatchRules;
}

export interface Names {
  names: Name[];
  exclusions: Exclusion[];
  /** The folder that all the -C options lead to. */
  cwd: string | undefined;
}

const RULE_CHANGES: Partial<Record<Argument['name'], MatchRules>> = {
  recursion: { recursion: true },
  'no-recursion': { recursion: false },
  wildcards: { wildcards: true },
  'no-wildcards': { wildcards: false },
  anchored: { anchored: true },
  'no-anchored': { anchored: false },
  'ignore-case': { ignoreCase: true },
  'no-ignore-case': { ignoreCase: false },
  'wildcards-match-slash': { wildcardsMatchSlash: true },
  'no-wildcards-match-slash': { wildcardsMatchSlash: false },
};

const isName = ({ name }: Argument): boolean => ['operand', 'add-file', 'files-from'].includes(name);

/** Reads the arguments in their order. */
class NameReader implements Names {
  readonly names: Name[] = [];
  readonly exclusions: Exclusion[] = [];
  cwd: string | undefined;
  private endsWithNul = false;
  private rules: MatchRules;

  constructor(args: Arguments) {
    // Unless it is switched off somewhere, --wildcards counts wherever it stands.
    this.rules = args.has('wildcards') && !args.has('no-wildcards') ? { wildcards: true } : {};
  }

  async read({ name, value }: Argument): Promise<void> {
    if (RULE_CHANGES[name]) this.rules = { ...this.rules, ...RULE_CHANGES[name] };
    if (name === 'directory') this.cwd = pathFrom(this.cwd, value);
    if (name === 'null' || name === 'no-null') this.endsWithNul = name === 'null';
    if (name === 'operand' || name === 'add-file') this.addNames([value]);
    if (name === 'files-from') this.addNames(await readNameList(value, { endsWithNul: this.endsWithNul }));
    if (name === 'exclude') this.addExclusions([value]);
    if (name !== 'exclude-from') return;
    const patterns = await readNameList(value);
    this.addExclusions(patterns.flatMap((pattern) => [pattern, pattern.trimEnd()]));
  }

  private addNames(paths: string[]): void {
    const { cwd, rules } = this;
    for (const path of paths) this.names.push({ path, cwd, rules });
  }

  private addExclusions(patterns: string[]): void {
    for (const pattern of patterns) this.exclusions.push({ pattern, ...this.rules });
  }
}

function checkOrder({ args, operation }: OptionContext): void {
  const { inOrder } = args;
  const behindNames = inOrder.slice(inOrder.findLastIndex(isName) + 1);
  const idle = behindNames.find(({ name }) => ['directory', 'recursion', 'no-recursion'].includes(name));
  const idleFlag = idle?.name === 'directory' ? '-C' : `--${idle?.name}`;
  const idleText = `${idleFlag} applies to the names after it, and there are none`;
  if (!STORING_OPERATIONS.includes(operation)) {
    if (idle?.name === 'directory') complain('tapewire', `${idleText}, so it has no effect`);
    return;
  }
  if (idle) throw usageError(`${idleText}; move it forward`);
  const late = inOrder.slice(inOrder.findIndex(isName)).find(({ name }) => name.startsWith('exclude'));
  if (late) complain('tapewire', `--${late.name} applies to the names before it too, which in GNU tar it does not`);
}

export async function readNames(context: OptionContext): Promise<Names> {
  const { args, operation } = context;
  const reader = new NameReader(args);
  for (const argument of args.inOrder) await reader.read(argument);
  const { names } = reader;
  if (names.some(({ path }) => path === '')) throw usageError('a name is empty; check the variables in the command');
  if (STORING_OPERATIONS.includes(operation) && !args.inOrder.some(isName)) throw usageError('name the files to store');
  if (names.length > 0) checkOrder(context);
  return reader;
}
