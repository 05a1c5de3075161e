import type { SessionHost, TakenTurn, Transfer } from '../../session/host.js';
import type { BulkDevice } from '../../shared/device/device.js';
import { TapeError } from '../../shared/system/errors.js';
import { RIGHTS, type Right } from '../options.js';
import type { Login } from './login.js';

/** Follows what a session has open, or is opening, and by what right. */
export class DeviceWatch {
  /** The session must be run with this host. */
  readonly host: SessionHost;
  transfer: Transfer | undefined;
  turn: TakenTurn | undefined;
  private device: BulkDevice | undefined;
  private opened: { name: string; right: Right } | undefined;

  constructor(
    private readonly login: Login,
    inner: SessionHost,
    onChange: () => void,
  ) {
    const open: SessionHost['open'] = async (name, flags, caller) => {
      this.opened = { name, right: login.grant().right };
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
    const { name = this.turn?.name, right = 'read' } = this.opened ?? {};
    if (name === undefined) return;
    if (RIGHTS.indexOf(grant.right) >= RIGHTS.indexOf(right) && grant.reaches(name)) return;
    throw new TapeError('EACCES', `this login's right to ${name} has been withdrawn; ask the server's owner`);
  }

  private forgetDevice(): void {
    this.transfer = undefined;
    this.device = undefined;
    this.opened = undefined;
  }
}
