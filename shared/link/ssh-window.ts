import type { Readable } from 'node:stream';
import { KIB, MIB } from '../text/sizes.js';

const WINDOW = 6 * MIB;
const STEP = 256 * KIB;

interface ChannelInternals {
  incoming?: { window?: unknown };
  outgoing?: { id?: number; state?: string };
  _client?: { _protocol?: { channelWindowAdjust?: (channel: number, bytes: number) => void } };
}

/**
 * ssh2 lets a peer send 2 MiB, and grants more only when half is used, which halves the rate at any distance. It has
 * no setting for that, so this grants more itself. If ssh2's insides change, it does nothing.
 */
export function widenWindow(channel: Readable): void {
  const { incoming, outgoing, _client } = channel as ChannelInternals;
  const protocol = _client?._protocol;
  channel.pause().on('data', () => {
    if (typeof incoming?.window !== 'number' || outgoing?.state !== 'open' || !protocol?.channelWindowAdjust) return;
    // Unread input counts against the window, so that a slow reader slows the sender.
    const grant = WINDOW - incoming.window - channel.readableLength;
    if (outgoing.id === undefined || grant < STEP) return;
    protocol.channelWindowAdjust(outgoing.id, grant);
    incoming.window += grant;
  });
}
