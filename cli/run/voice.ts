import { complain } from '../program.js';
import { ProgressBar } from '../progress-bar.js';
import type { RunRequest } from './request.js';

/** What `run` prints beside a stock program's own output. */
export class Voice {
  private readonly bar = new ProgressBar();
  private readonly said = new Set<string>();
  /** The warnings that wait for a failure, where a success must print nothing. */
  private readonly held: string[] | undefined;
  private readonly isTalkative: boolean;

  constructor({ isTalkative, enclosing }: RunRequest) {
    this.isTalkative = isTalkative;
    this.held = enclosing && !isTalkative && !this.bar.isShown ? [] : undefined;
  }

  progress(bytes: number): void {
    if (this.isTalkative) this.bar.show(bytes);
  }

  /** Prints what nobody needs to know, once. */
  remark(text: string): void {
    if (!this.isTalkative || this.said.has(text)) return;
    this.said.add(text);
    this.say(text);
  }

  /** Reports a lost link or a long wait. */
  warn(text: string): void {
    if (this.held) this.held.push(text);
    else this.say(text);
  }

  finish(hasFailed: boolean): void {
    this.bar.hide();
    if (hasFailed) for (const text of this.held ?? []) this.say(text);
  }

  say(text: string): void {
    this.bar.hide();
    complain('tapewire', text);
  }
}
