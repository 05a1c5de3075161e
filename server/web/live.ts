// The WebSocket on which the page gets the status each second.
import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { reasonOf } from '../../shared/system/errors.js';
import type { User } from '../access/policy.js';
import type { Gatekeeper } from '../gatekeeper.js';
import { checkToken, type Peer } from '../listeners/gate.js';
import type { Status } from './status.js';

const LIVE_MS = 1000;
/** The page replaces a link that is silent for long, and must not do so while a bucket is slow. */
const SLOW_MS = 4000;
const SLOW = 'the drives or the tapes are slow to answer';
const CLOSED = { unauthorized: 4401, lockedOut: 4429, wrongAndLockedOut: 4430 };

export const NOT_ALL_EXPORTS = 'this token is for some devices only, and the status shows them all';

export class LiveStatus {
  constructor(
    private readonly gate: Gatekeeper,
    private readonly status: () => Promise<Status>,
    private readonly websocket: WebSocket,
    private readonly peer: Peer,
  ) {}

  async serve(token: string | undefined): Promise<void> {
    const { gate, websocket, peer } = this;
    if (gate.isLockedOut(peer)) return websocket.close(CLOSED.lockedOut);
    if (!checkToken(gate, peer, token)) {
      return websocket.close(
        CLOSED[gate.isLockedOut(peer) ? 'wrongAndLockedOut' : 'unauthorized'],
        'That token is wrong.',
      );
    }
    while (websocket.readyState === websocket.OPEN) {
      // This is no new login, so the failures of others at the same address do not end it.
      const user = gate.policy.find({ token });
      if (!user) return websocket.close(CLOSED.unauthorized, 'That token has been withdrawn.');
      if (!user.exports.contents.isWhole) {
        gate.refused(peer, NOT_ALL_EXPORTS);
        return websocket.close(CLOSED.unauthorized, NOT_ALL_EXPORTS);
      }
      gate.loggedIn(peer);
      await this.sendStatus(user);
      await sleep(LIVE_MS, undefined, { ref: false });
    }
  }

  private async sendStatus({ name, right }: User): Promise<void> {
    const { gate, websocket } = this;
    const viewer = { name, right, hasToken: gate.needsToken, isLockedOut: gate.isLockedOut(this.peer) };
    const send = (message: object): Promise<unknown> =>
      new Promise((resolve) => websocket.send(JSON.stringify({ ...message, viewer }), resolve));
    const reminder = setInterval(() => void send({ error: SLOW }), SLOW_MS).unref();
    const status = await this.status().catch((error: unknown) => ({ error: reasonOf(error) }));
    clearInterval(reminder);
    await send(status);
  }
}
