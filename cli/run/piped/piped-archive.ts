// An archive that `tapewire run` itself reads or writes, for a program that gets a pipe.
import type { OverlappedDevice } from '../../../client/overlapped-device.js';
import { Relay, type RunSettings } from '../../../client/relay.js';
import { emptyTally } from '../../../client/relay-meter.js';
import { KnownServers } from '../../../client/resuming/known-servers.js';
import { leaveAllSessions } from '../../../client/resuming/live-sessions.js';
import { addFigures } from '../../../shared/device/buffer-figures.js';
import { toTapeError, type TapeError } from '../../../shared/system/errors.js';
import { rmtCommandFor } from '../../rsh-arguments.js';
import type { ArchiveEvents, ArchiveTransfer, Launch } from '../archive-transfer.js';
import { freeDescriptor } from '../descriptors.js';
import { NO_OUTPUT } from '../filtered-archive.js';
import { openChecked } from '../checked-open.js';
import { reasonFor } from '../hints.js';
import { ReadArchive } from '../read-archive.js';
import { Feeder } from './feeder.js';
import { Pipe } from './pipe.js';
import { remotePlaceOf, type Piping } from './piping.js';
import { storeFromPipe } from './store.js';

const PROGRESS_MS = 200;

export class PipedArchive implements ArchiveTransfer {
  readonly total = emptyTally();
  readonly isUsed = true;
  hiddenFailure: string | undefined;
  private readonly relay: Relay;
  private readonly path: string;
  private feeder: Feeder | undefined;
  private firstRecord: Buffer | undefined;
  private moving: Promise<void> = Promise.resolve();
  private readonly interruption = new AbortController();

  private constructor(
    private readonly pipe: Pipe,
    private readonly piping: Piping,
    private readonly settings: RunSettings,
    private readonly events: ArchiveEvents,
  ) {
    const { remote, path } = remotePlaceOf(piping.address)!;
    const { rshCommand, dialect } = settings;
    const { total } = this;
    this.path = path;
    this.relay = new Relay(
      remote,
      {
        rshCommand,
        dialect,
        rmtCommand: rmtCommandFor(piping.rmtCommand ?? ''),
        signal: this.interruption.signal,
        onNotice: (text) => events.warning(`${remote.host}: ${text}`),
        onDriveBuffer(figures) {
          total.buffer = addFigures(total.buffer, figures);
        },
      },
      {
        settings,
        tally: total,
        knownServers: new KnownServers(),
        notice: events.notice,
        loss: (error) => this.lose(error),
      },
    );
  }

  /** Returns undefined if the program must have rmt after all. Nothing has been opened then. */
  static async prepare(
    piping: Piping,
    settings: RunSettings,
    events: ArchiveEvents,
  ): Promise<PipedArchive | undefined> {
    const pipe = Pipe.open();
    if (!pipe) return undefined;
    const archive = new PipedArchive(pipe, piping, settings, events);
    events.prepared(archive);
    return piping.access === 'write' || (await archive.startReading()) ? archive : undefined;
  }

  launch(draft: string | undefined): Launch {
    const { pipe, piping, firstRecord } = this;
    const timer = setInterval(this.events.progress, PROGRESS_MS);
    this.moving = (this.feeder?.feed() ?? this.store()).finally(() => clearInterval(timer));
    const descriptor = { ours: piping.access === 'write' ? pipe.writeEnd : pipe.readEnd, theirs: freeDescriptor() };
    // Opening it by name gives the program a description of its own, which blocks though ours does not.
    const parameters = piping.parameters(`/proc/self/fd/${descriptor.theirs}`, { firstRecord, draft });
    return { parameters, env: process.env, descriptor };
  }

  interrupt(): void {
    this.hiddenFailure ??= 'it was interrupted';
    this.interruption.abort();
  }

  async finish(status: number): Promise<void> {
    const { feeder } = this;
    this.pipe.programHasEnded = true;
    await this.moving;
    await feeder?.finish(status === 0).catch((error: unknown) => this.lose(error));
    if (feeder?.failure) this.lose(feeder.failure);
    this.relay.end();
    await leaveAllSessions();
  }

  /** A stock rmt cannot undo reading ahead, so there the program asks for each record itself. */
  private async startReading(): Promise<boolean> {
    const { pipe, piping, relay, settings } = this;
    try {
      if (await relay.reachesStockRmt()) {
        relay.end();
        return false;
      }
      const device = (await relay.open(this.path, { access: 'read' })) as OverlappedDevice;
      const hiddenFailure = ({ reason }: TapeError): void => {
        this.hiddenFailure ??= reason;
      };
      const followed = settings.atZeros && new ReadArchive(device, piping.address, settings, hiddenFailure);
      this.feeder = new Feeder(pipe, piping, device, followed);
      this.firstRecord = await this.feeder.start();
    } catch (error) {
      this.lose(error);
    }
    return true;
  }

  private async store(): Promise<void> {
    const { pipe, piping, settings } = this;
    if (piping.access === 'read') return;
    const flags = { access: 'write', create: true } as const;
    const loss = (error: TapeError): void => this.lose(error);
    const open = (): ReturnType<typeof openChecked> =>
      openChecked(() => this.relay.open(this.path, flags), piping.address, flags, {
        settings,
        loss,
        hiddenFailure: loss,
      });
    await storeFromPipe(pipe, piping.recordSize, open).catch(loss);
    this.total.accepted = pipe.moved;
    if (pipe.moved === 0) this.hiddenFailure ??= settings.filters ? NO_OUTPUT : 'the program has written nothing';
    if (pipe.moved % piping.recordSize !== 0) this.hiddenFailure ??= 'it ends inside a record';
  }

  private lose(error: unknown): void {
    if (this.interruption.signal.aborted) return;
    this.events.loss(`${this.piping.address}: ${reasonFor(toTapeError(error), this.piping.program)}`);
  }
}
