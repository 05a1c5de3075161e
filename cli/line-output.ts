import { KIB } from '../shared/text/sizes.js';

const PRINTED_AT_ONCE = 64 * KIB;

export function printLines(lines: string[]): void {
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}

/** Prints a list of any length, as fast as it is read, and returns its length. An empty list gets no heading. */
export async function printEach<T>(items: Iterable<T>, lineOf: (item: T) => string, heading?: string): Promise<number> {
  let count = 0;
  let pending = '';
  const flush = async (): Promise<void> => {
    const text = pending;
    pending = '';
    await new Promise((resolve) => process.stdout.write(text, resolve));
  };
  try {
    for (const item of items) {
      if (count === 0 && heading !== undefined) pending += `${heading}\n`;
      count++;
      pending += `${lineOf(item)}\n`;
      if (pending.length >= PRINTED_AT_ONCE) await flush();
    }
  } finally {
    await flush();
  }
  return count;
}

/** Collects lines and writes them in bulk, as one call for each would cost more than a small file does. */
export class LineOutput {
  private pending = '';

  constructor(
    private readonly stream: () => { isTTY?: boolean; write(text: string): unknown },
    private readonly beforeWrite: () => void = () => undefined,
  ) {}

  line(text: string): void {
    this.add(`${text}\n`);
  }

  add(text: string): void {
    if (this.pending === '') setImmediate(() => this.flush());
    this.pending += text;
    if (this.pending.length >= PRINTED_AT_ONCE) this.flush();
  }

  flush(): void {
    if (this.pending === '') return;
    if (this.stream().isTTY) this.beforeWrite();
    this.stream().write(this.pending);
    this.pending = '';
  }
}
