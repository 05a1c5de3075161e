import type { SessionHost } from '../../session/host.js';
import type { Permission } from '../access/rights.js';
import type { Who } from '../activity.js';
import type { ServerOptions } from '../options.js';

/** What a login may do at present. */
export interface Grant extends Permission {
  reaches(name: string): boolean;
}

/** Who has logged in on a connection. */
export interface Identity {
  /** The same for every login of one user, and for no other. */
  readonly owner: string;
  readonly who: Who;
}

/** A user who has logged in, and all that is needed to serve them. */
export interface Login extends Identity {
  readonly host: SessionHost;
  readonly options: Pick<ServerOptions, 'resumeTimeout' | 'peerTimeout'>;
  /** Throws if the login has been withdrawn. */
  grant(): Grant;
  /** Reads the settings again. Only `tapewire-rmt` needs this, since it gets no reload signal. */
  reload?(): Promise<void>;
}
