// Lets tar and cpio stream through their pipes: the reply to a request is there before the request is made.
import type { OverlappedDevice } from '../../client/overlapped-device.js';
import type { Streamer } from '../../client/relay.js';
import type { InvalidRequest } from '../../protocol/request-syntax.js';
import type { Request } from '../../protocol/requests.js';
import type { Forerunner } from '../../session/host.js';
import type { OpenFlags } from '../../shared/device/device.js';
import type { Link } from '../../shared/link/link.js';
import { codeOf, TapeError } from '../../shared/system/errors.js';
import { KIB } from '../../shared/text/sizes.js';
import { foresightFor, type Direction } from './foresight.js';
import { RecordStream } from './record-stream.js';

/**
 * How many pipes full of records are answered ahead. Those that are read must fit, with their headers, or we would be
 * woken for each that leaves. A writer should be held up by a full pipe alone.
 */
const PIPES_AHEAD: Record<Direction, number> = { read: 7 / 8, write: 3 };
const LEAST_AHEAD = 2;
/** Their replies must fit in a pipe of the usual size. */
const MOST_AHEAD = 2048;
/** With this many replies in hand, the program is busy for longer than a rest. */
const AHEAD_TO_REST = 32;
const REST_MS = 0.5;
/** This many bytes since the last turn show that the pipe may hold more. */
const BUSY_BYTES = 192 * KIB;
const NEVER_SET = new Int32Array(new SharedArrayBuffer(4));

interface StreamingOptions {
  streamer: Streamer;
  /** Widens the pipe that carries the records, and gives the bytes that it holds. */
  widenPipe(direction: Direction): number;
  /** Called when a reply that the program has been given turns out to be false. */
  onLoss(error: TapeError): void;
}

function sizeOf(request: Request | InvalidRequest, direction: Direction): number | undefined {
  if (request.kind === 'read' && direction === 'read') return request.size;
  return request.kind === 'write' && direction === 'write' ? request.data.length : undefined;
}

/** The words of an error reply, which are its second line. */
function refusalIn([reply = Buffer.alloc(0)]: Uint8Array[]): string | undefined {
  return /^E\d+\n(.*)/.exec(Buffer.from(reply).toString())?.[1];
}

export class Streaming implements Forerunner {
  /** The link for the session. */
  readonly link: Link;
  /** A device that has been opened one way only, until its first request. */
  private opened: { device: OverlappedDevice; direction: Direction } | undefined;
  private stream: RecordStream | undefined;
  private pipeBytes: number | undefined;
  private hasAnsweredAhead = false;
  private servedSinceIdle = 0;

  constructor(
    private readonly pipes: Link,
    private readonly options: StreamingOptions,
  ) {
    this.link = {
      ...pipes,
      start: (receiver) => {
        const broken = (error: Error): void => {
          // A program that does not wait can be gone while its last records are still in the pipe.
          if (this.hasAnsweredAhead && codeOf(error) === 'EPIPE') return;
          if (this.hasAnsweredAhead) {
            options.onLoss(new TapeError('EIO', `the program's pipe failed: ${error.message}`));
          }
          receiver.broken(error);
        };
        pipes.start({ ...receiver, broken });
      },
    };
  }

  /** Call for every device that the session opens. */
  noteOpened(device: OverlappedDevice, { access }: OpenFlags): void {
    this.opened = access === 'read-write' ? undefined : { device, direction: access };
  }

  unsent(request: Request | InvalidRequest, replies: Uint8Array[]): Uint8Array[] {
    if (request.kind !== 'open') this.startStream(request);
    const { stream } = this;
    if (!stream) return replies;
    const isForeseen = sizeOf(request, stream.direction) === stream.recordSize && stream.isWhole(replies);
    if (!isForeseen) return this.endStream(stream, request, replies);
    const isAnswered = stream.answeredAhead > 0;
    stream.noteServed((request.kind === 'write' ? request.data : replies[1]) as Buffer);
    this.servedSinceIdle++;
    return isAnswered ? [] : replies;
  }

  runAhead(): void {
    const { stream } = this;
    if (!stream?.isUnderWay) return;
    this.pipeBytes ??= this.options.widenPipe(stream.direction);
    const fitting = Math.floor((PIPES_AHEAD[stream.direction] * this.pipeBytes) / stream.recordSize);
    const most = Math.min(MOST_AHEAD, Math.max(LEAST_AHEAD, fitting));
    const replies = stream.answerAhead(most);
    if (replies.length > 0) {
      this.hasAnsweredAhead = true;
      void this.pipes.send(replies);
    }
    const mayBeBehind = this.servedSinceIdle * stream.recordSize >= BUSY_BYTES;
    this.servedSinceIdle = 0;
    if (stream.answeredAhead >= AHEAD_TO_REST && !mayBeBehind) this.rest();
  }

  /** Requests collect in the pipe meanwhile. Being woken for each costs more than serving it, and no timer is so short. */
  private rest(): void {
    Atomics.wait(NEVER_SET, 0, 0, REST_MS);
  }

  /** Only the first request after an open starts a stream, since an archive is followed from its start. */
  private startStream(request: Request | InvalidRequest): void {
    if (!this.opened) return;
    const { device, direction } = this.opened;
    this.opened = undefined;
    const size = sizeOf(request, direction);
    if (size) this.stream = new RecordStream(direction, size, device, foresightFor(this.options.streamer, direction));
  }

  /** From here on, every request waits for its own reply. */
  private endStream(stream: RecordStream, request: Request | InvalidRequest, replies: Uint8Array[]): Uint8Array[] {
    this.stream = undefined;
    if (stream.answeredAhead === 0) return replies;
    const refusal = refusalIn(replies);
    const isHarmless = this.options.streamer === 'cpio' && request.kind === 'close' && refusal === undefined;
    if (isHarmless) return [];
    const surprise = `${this.options.streamer} made a request that was not foreseen; give it tapewire-rsh in place of run`;
    this.options.onLoss(new TapeError('EIO', refusal ?? surprise));
    return [];
  }
}
