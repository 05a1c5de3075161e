import type { SessionEvent, Transfer } from '../session/host.js';
import { History } from './history.js';
import type { Who } from './jobs.js';

export type { Who };

export interface Totals {
  bytesRead: number;
  bytesWritten: number;
  opens: number;
  refusals: number;
  failedTransfers: number;
  linksLost: number;
  resumptions: number;
}

/** What the server is doing and has done, for the status page and the metrics. */
export class Activity {
  readonly open = new Map<Transfer, Who>();
  readonly history = new History();
  /** Counts the events after which a drive or a library may look different. */
  changes = 0;
  private readonly closed: Totals = {
    bytesRead: 0,
    bytesWritten: 0,
    opens: 0,
    refusals: 0,
    failedTransfers: 0,
    linksLost: 0,
    resumptions: 0,
  };

  get totals(): Totals {
    const totals = { ...this.closed };
    for (const { bytesRead, bytesWritten } of this.open.keys()) {
      totals.bytesRead += bytesRead;
      totals.bytesWritten += bytesWritten;
    }
    return totals;
  }

  noteRefusal(): void {
    this.closed.refusals++;
  }

  note(who: Who, event: SessionEvent): void {
    const { closed } = this;
    this.history.note(who, event);
    if (event.type === 'close' || event.type === 'change') this.changes++;
    if (event.type === 'refusal') this.noteRefusal();
    if (event.type === 'link-lost') closed.linksLost++;
    if (event.type === 'resumed') closed.resumptions++;
    if (event.type === 'open') {
      closed.opens++;
      this.open.set(event.transfer, who);
    }
    if (event.type !== 'close') return;
    this.open.delete(event.transfer);
    closed.bytesRead += event.transfer.bytesRead;
    closed.bytesWritten += event.transfer.bytesWritten;
    if (event.error || event.ending === 'connection lost' || event.ending === 'broken request') {
      closed.failedTransfers++;
    }
  }
}
