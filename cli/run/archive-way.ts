import type { RelayTally } from '../../client/relay-meter.js';

export interface Launch {
  parameters: string[];
  env: NodeJS.ProcessEnv;
  /** A further descriptor for the program. */
  descriptor?: { ours: number; theirs: number };
}

/** How the program of `tapewire run` reaches its archive: through relays that it starts, or through a pipe. */
export interface ArchiveWay {
  readonly total: RelayTally;
  /** Whether the program has used a remote archive. */
  readonly isUsed: boolean;
  /** Why the archive is not whole, even if the program says that it is. */
  readonly doubt: string | undefined;
  /** What the device has last refused the program, if the program was left to deal with it. */
  readonly refusal?: string | undefined;
  /** Call just before the program starts. `draft` is the file that it gets in place of its snapshot. */
  launch(draft: string | undefined): Launch;
  /** `run` has been told to end. */
  interrupt(): void;
  /** Resolves when all is stored or lost. */
  finish(status: number): Promise<void>;
}

export interface ArchiveEvents {
  /** From now on the way must be told of signals. */
  prepared: (way: ArchiveWay) => void;
  progress: () => void;
  notice: (text: string) => void;
  loss: (reason: string) => void;
}
