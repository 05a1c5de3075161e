import type { SessionHost } from '../../session/host.js';
import type { Who } from '../activity.js';
import type { Right, ServerOptions } from '../options.js';

/** What a login may do at present. */
export interface Grant {
  right: Right;
  reaches(name: string): boolean;
}

/** Whoever has logged in on a connection. */
export interface Arrival {
  /** The same for every login of one user, and for no other. */
  readonly owner: string;
  readonly who: Who;
}

/** An arrival, and all that is needed to serve it. */
export interface Visitor extends Arrival {
  readonly host: SessionHost;
  readonly options: Pick<ServerOptions, 'resumeTimeout' | 'peerTimeout'>;
  /** Throws if the login has been withdrawn. */
  grant(): Grant;
  /** Reads the rules again, where nothing else does. */
  reload?(): Promise<void>;
}
