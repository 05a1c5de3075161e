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
    if (this.pending.length > 65536) this.flush();
  }

  flush(): void {
    if (this.pending === '') return;
    if (this.stream().isTTY) this.beforeWrite();
    this.stream().write(this.pending);
    this.pending = '';
  }
}
