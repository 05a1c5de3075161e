import { decodeChangerRequest } from '../protocol/changer-requests.js';
import type { Reply } from '../protocol/replies.js';
import { TapeError, toTapeError } from '../shared/system/errors.js';
import { jsonReply, ok } from './device-requests.js';
import type { Caller, SessionHost } from './host.js';

/** A changer request needs no open device. */
export async function answerFromChanger(json: Uint8Array, host: SessionHost, caller: Caller): Promise<Reply> {
  let name: string | undefined;
  try {
    const { drive, ...request } = decodeChangerRequest(json);
    name = drive;
    if (!host.changer) throw new TapeError('ENOTSUP', 'this server changes no tapes');
    const changer = await host.changer(drive, caller);
    if (request.action === 'list') return jsonReply(await changer.list());
    await changer.change(request);
    host.report({ type: 'change', name, change: request });
    return ok(0);
  } catch (cause) {
    const error = toTapeError(cause);
    host.report({ type: 'refusal', name, error });
    throw error.code === 'ERR_USAGE' ? new TapeError('EINVAL', error.reason) : error;
  }
}
