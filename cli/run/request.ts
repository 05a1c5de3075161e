import type { TransferFlags } from './flags.js';
import type { EnclosingScript } from './script/script-channel.js';

/** What `tapewire run` is asked to run, and how. */
export interface RunRequest {
  name: string;
  words: string[];
  flags: TransferFlags;
  /** The flags as they were typed. */
  flagWords: string[];
  /** Whether to show progress, a summary and advice on speed. */
  isTalkative: boolean;
  /** Set if a script under another `run` has started this one. */
  enclosing: EnclosingScript | undefined;
}

export interface Result {
  status: number;
  /** A failure that an enclosing script must not turn into a success. */
  failure: string | undefined;
  /** The signal that `run` dies of, in place of its status. */
  signal?: NodeJS.Signals | undefined;
}
