import { stopWaitingForLinks } from '../client/resuming/live-sessions.js';
import type { Link } from '../shared/link/link.js';

/**
 * Keeps a relay whose program has died from delivering its open after an outage. By then its user may have run the job
 * again, and the open would truncate that file or rewind that tape. Other requests are safe, because the
 * user's next open ends their session.
 */
export class OrphanGuard {
  /** The link to the program. */
  readonly link: Link;
  private isOpening = false;
  private programIsGone = false;

  constructor(pipes: Link) {
    const start: Link['start'] = (receiver) =>
      pipes.start({
        data: (chunk) => receiver.data(chunk),
        end: () => {
          this.noteGone();
          receiver.end();
        },
        broken: (error) => {
          this.noteGone();
          receiver.broken(error);
        },
      });
    this.link = { ...pipes, start };
  }

  async during<T>(open: () => Promise<T>): Promise<T> {
    if (this.programIsGone) stopWaitingForLinks();
    this.isOpening = true;
    try {
      return await open();
    } finally {
      this.isOpening = false;
    }
  }

  private noteGone(): void {
    this.programIsGone = true;
    if (this.isOpening) stopWaitingForLinks();
  }
}
