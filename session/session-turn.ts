import type { WireFlags } from '../protocol/open-flags.js';
import { noTurns, type Exclusion, type Turn } from '../shared/device/turn.js';
import type { Caller, Ending, SessionHost, TakenTurn } from './host.js';

function exclusionIn({ sole, soleWriter }: WireFlags): Exclusion {
  if (sole) return 'all';
  return soleWriter ? 'writers' : 'turns';
}

/** A session's turn at a drive, which outlasts the session's opens and closes. */
export class SessionTurn {
  private taken: (TakenTurn & { turn: Turn }) | undefined;

  constructor(private readonly host: SessionHost) {}

  get turn(): Turn | undefined {
    return this.taken?.turn;
  }

  /** If the session already has the turn under this name, only whom it keeps out changes. */
  async take(name: string, flags: WireFlags, caller: Caller): Promise<void> {
    const { host, taken } = this;
    const excludes = exclusionIn(flags);
    if (taken?.name === name) {
      await taken.turn.exclude(excludes);
      taken.excludes = excludes;
      return;
    }
    await this.end();
    if (!host.takeTurn) throw noTurns();
    const turn = await host.takeTurn(name, { ...flags, excludes }, caller);
    this.taken = { name, jobId: flags.jobId, key: turn.key, excludes, turn };
    host.report({ type: 'turn', taken: this.taken, isOver: false });
  }

  async end(ending: Ending = 'closed'): Promise<void> {
    const { taken } = this;
    if (!taken) return;
    this.taken = undefined;
    await taken.turn.end();
    this.host.report({ type: 'turn', taken, isOver: true, ending });
  }
}
