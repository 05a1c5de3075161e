// The C library's regular expressions. JavaScript's have another syntax, and take the first alternative, not the
// longest.
import { usageError } from '../../shared/system/errors.js';
import { native } from '../../shared/system/libc.js';
import { cString, needLinux } from '../system/file-calls.js';

const REG_EXTENDED = 1;
const REG_ICASE = 2;
const REG_NOTBOL = 1;
const LC_CTYPE_MASK = 1;
/** More than a `regex_t` takes. */
const COMPILED_BYTES = 256;
/** Where a `regex_t` counts its groups, and the size of an offset in a match. */
const GLIBC = { groupsAt: 48, offsetBytes: 4 };
const MUSL = { groupsAt: 0, offsetBytes: 8 };

type Call = (...parameters: unknown[]) => unknown;
type Calls = Record<'compile' | 'run' | 'explain' | 'useLocale', Call>;

interface Binding extends Calls {
  layout: typeof GLIBC;
  /** The user's locale, so that `.` matches a whole character. Null if it is not installed. */
  locale: unknown;
  cleaner: FinalizationRegistry<Buffer>;
}

let binding: Binding | undefined;

function bind(): Binding {
  needLinux("sed's expressions");
  const { libc } = native();
  const free = libc.func('void regfree(void *)') as Call;
  let layout = GLIBC;
  try {
    libc.func('const char *gnu_get_libc_version()');
  } catch {
    layout = MUSL;
  }
  return {
    compile: libc.func('int regcomp(void *, const void *, int)') as Call,
    run: libc.func('int regexec(const void *, const void *, size_t, void *, int)') as Call,
    explain: libc.func('size_t regerror(int, const void *, void *, size_t)') as Call,
    useLocale: libc.func('void *uselocale(void *)') as Call,
    locale: libc.func('void *newlocale(int, const char *, void *)')(LC_CTYPE_MASK, '', null),
    layout,
    cleaner: new FinalizationRegistry(free),
  };
}

/** Where a group has matched, in bytes. */
type Span = readonly [start: number, end: number];

export class PosixRegex {
  readonly groups: number;
  private readonly compiled = Buffer.allocUnsafeSlow(COMPILED_BYTES);
  private readonly libc: Binding;

  constructor(source: string, { extended, ignoreCase }: { extended: boolean; ignoreCase: boolean }) {
    binding ??= bind();
    this.libc = binding;
    const flags = (extended ? REG_EXTENDED : 0) | (ignoreCase ? REG_ICASE : 0);
    const failure = this.inLocale(() => this.libc.compile(this.compiled, cString(source), flags));
    if (failure !== 0) throw usageError(`"${source}" is not a regular expression: ${this.explain(failure)}`);
    this.libc.cleaner.register(this, this.compiled);
    this.groups = this.compiled.readUInt32LE(this.libc.layout.groupsAt);
  }

  /** Returns the first match from `start` on, and then its groups. `text` ends in a NUL. */
  find(text: Buffer, start: number): (Span | undefined)[] | undefined {
    const { offsetBytes } = this.libc.layout;
    const count = this.groups + 1;
    const offsets = Buffer.alloc(count * 2 * offsetBytes);
    const flags = start > 0 ? REG_NOTBOL : 0;
    const failure = this.inLocale(() => this.libc.run(this.compiled, text.subarray(start), count, offsets, flags));
    if (failure !== 0) return undefined;
    return Array.from({ length: count }, (_, group) => {
      const from = offsets.readInt32LE(2 * group * offsetBytes);
      const to = offsets.readInt32LE((2 * group + 1) * offsetBytes);
      return from < 0 ? undefined : [start + from, start + to];
    });
  }

  private inLocale(call: () => unknown): unknown {
    const before = this.libc.useLocale(this.libc.locale);
    const result = call();
    this.libc.useLocale(before);
    return result;
  }

  private explain(failure: unknown): string {
    const text = Buffer.alloc(200);
    this.libc.explain(failure, this.compiled, text, text.length);
    return text.toString('utf8', 0, text.indexOf(0)).toLowerCase();
  }
}
