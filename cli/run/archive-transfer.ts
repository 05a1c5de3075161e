import type { RelayTally } from '../../client/relay-meter.js';

export interface Launch {
  parameters: string[];
  env: NodeJS.ProcessEnv;
  /** A further descriptor for the program. */
  descriptor?: { ours: number; theirs: number };
}

/** How the program of `tapewire run` reaches its archive: through relays that it starts, or through a pipe. */
export interface ArchiveTransfer {
  readonly total: RelayTally;
  /** Whether the program has used a remote archive. */
  readonly isUsed: boolean;
  /** A failure that the program's status would hide: the archive is not whole, even if the program succeeds. */
  readonly hiddenFailure: string | undefined;
  /** The device's last error that was passed on to the program. */
  readonly refusal?: string | undefined;
  /** Call just before the program starts. `draft` is the file that it gets in place of its snapshot. */
  launch(draft: string | undefined): Launch;
  /** Called when `run` has received a signal. */
  interrupt(): void;
  /** Resolves when all is stored or lost. */
  finish(status: number): Promise<void>;
}

export interface ArchiveEvents {
  /** From this call on, signals must be passed to the transfer. */
  prepared: (way: ArchiveTransfer) => void;
  progress: () => void;
  /** Advice on speed. */
  notice: (text: string) => void;
  /** A lost link, or a long wait. */
  warning: (text: string) => void;
  loss: (reason: string) => void;
}
