// The drive of an archive that has several volumes. It is kept from one volume to the next.
import { DriveLink, type OpenUse } from '../../client/drive-link.js';
import { openAddress, type Target } from '../../client/open-address.js';
import { KnownServers } from '../../client/resuming/known-servers.js';
import type { BulkDevice, OpenFlags } from '../../shared/device/device.js';
import { isMultiVolume, type VolumeOptions } from './volume-changer.js';

export class VolumeDrive {
  /** Whether the link has been down since the last volume was named, or the turn lost since it was asked for. */
  wasCutOff = (): boolean => false;
  private link: DriveLink | undefined;
  private isTaken = false;
  private lapsesBeforeAsking = 0;
  private readonly knownServers = new KnownServers();

  constructor(
    private readonly options: VolumeOptions,
    private readonly writes: boolean,
  ) {}

  async open(target: Target, flags: OpenFlags, use?: OpenUse): Promise<BulkDevice> {
    if (typeof target !== 'string' || !isMultiVolume(this.options)) {
      return openAddress(target, flags, this.options, use);
    }
    return (await this.take(target)).open(flags, use);
  }

  /** Keeps everybody else from the drive at this address, and releases any other drive. */
  async take(address: string): Promise<DriveLink> {
    const { options, writes, knownServers } = this;
    if (this.link?.address !== address) await this.close();
    const link = this.link ?? new DriveLink(address, options, { writes, knownServers });
    this.link = link;
    if (!this.isTaken) await link.takeTurn('all');
    this.isTaken = true;
    return link;
  }

  /** Lets a person or a script change the tape, until the next open. */
  async allowChange(): Promise<void> {
    if (this.isTaken) await this.link?.takeTurn('writers');
    this.isTaken = false;
    this.lapsesBeforeAsking = this.link?.lostTurns ?? 0;
  }

  noteVolumeNamed(): void {
    const { link, lapsesBeforeAsking } = this;
    const wasDown = this.knownServers.watchOutages();
    this.wasCutOff = () => wasDown() || (link?.lostTurns ?? 0) > lapsesBeforeAsking;
  }

  /** Never throws. */
  async close(): Promise<void> {
    const { link } = this;
    this.link = undefined;
    this.isTaken = false;
    this.lapsesBeforeAsking = 0;
    await link?.close();
  }
}
