import type { SessionHost, TakenTurn, Transfer } from '../../session/host.js';
import type { BulkDevice } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import type { Permission } from '../access/rights.js';
import { RIGHTS } from '../options.js';
import type { Login } from './login.js';

function isWithin(earlier: Permission, { right, recycleRule }: Permission): boolean {
  if (RIGHTS.indexOf(right) < RIGHTS.indexOf(earlier.right)) return false;
  return right === 'write' || (recycleRule?.age ?? Infinity) <= (earlier.recycleRule?.age ?? Infinity);
}

/** Follows what a session has open, or is opening, and by what right. */
export class DeviceWatch {
  /** The session must be run with this host. */
  readonly host: SessionHost;
  transfer: Transfer | undefined;
  turn: TakenTurn | undefined;
  private device: BulkDevice | undefined;
  private opened: { name: string; permission: Permission } | undefined;

  constructor(
    private readonly login: Login,
    inner: SessionHost,
    onChange: () => void,
  ) {
    const open: SessionHost['open'] = async (name, flags, caller) => {
      this.opened = { name, permission: login.grant() };
      try {
        this.device = await inner.open(name, flags, caller);
        return this.device;
      } catch (error) {
        this.opened = undefined;
        throw error;
      }
    };
    const report: SessionHost['report'] = (event) => {
      inner.report(event);
      if (event.type === 'open') this.transfer = event.transfer;
      else if (event.type === 'close') this.forgetDevice();
      else if (event.type === 'turn') this.turn = event.isOver ? undefined : event.taken;
      else return;
      onChange();
    };
    this.host = { ...inner, open, report };
  }

  /** The locks that a hold covers. A silent job that waits for a tape was probably paused, so its turn is left out. */
  lockKeys({ isSilent }: { isSilent: boolean }): string[] {
    const { turn, device } = this;
    const keepsTurn = turn && !(isSilent && turn.excludes === 'writers');
    return [...(keepsTurn ? [turn.key] : []), ...(device?.lockKeys ?? [])];
  }

  /** Throws unless the user could still open what is open, with at least the right that they had then. */
  async checkRights(): Promise<void> {
    await this.login.reload?.();
    const grant = this.login.grant();
    const name = this.opened?.name ?? this.turn?.name;
    if (name === undefined) return;
    if (isWithin(this.opened?.permission ?? { right: 'read' }, grant) && grant.reaches(name)) return;
    throw new TapeError('EACCES', `this login's right to ${name} has been withdrawn; ask the server's owner`);
  }

  private forgetDevice(): void {
    this.transfer = undefined;
    this.device = undefined;
    this.opened = undefined;
  }
}
