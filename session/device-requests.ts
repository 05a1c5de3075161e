// The requests that concern only the open device, and neither use nor change the state of the session.
import type { WireOperation } from '../protocol/dialects.js';
import type { Reply } from '../protocol/replies.js';
import type { Request } from '../protocol/requests.js';
import { statusValue } from '../protocol/status.js';
import { MAX_BLOCK_NUMBER } from '../shared/device/counts.js';
import type { BulkDevice } from '../shared/device/device.js';
import { hasCode, TapeError } from '../shared/system/errors.js';
import type { Transfer } from './host.js';

export interface OpenDevice {
  device: BulkDevice;
  transfer: Transfer;
}

type DeviceRequest = Extract<
  Request,
  {
    kind:
      | 'read'
      | 'unread'
      | 'seek'
      | 'tell'
      | 'seek-block'
      | 'status-field'
      | 'tape-name'
      | 'tape-id'
      | 'health'
      | 'buffer';
  }
>;

export const ok = (value: number, data?: Buffer): Reply => ({ kind: 'ok', value, data });

export function jsonReply(content: object): Reply {
  const json = Buffer.from(JSON.stringify(content));
  return ok(json.length, json);
}

/** Solaris counts from the current file, and does not mind meeting the start of the tape. */
async function backToFileStart(device: BulkDevice, count: number): Promise<void> {
  const { fileNumber } = await device.status();
  return fileNumber === count ? device.operate('rewind') : device.operate('bsfm', count + 1);
}

export function performOperation(device: BulkDevice, operation: WireOperation, count: number): Promise<void> {
  return operation === 'nbsf' ? backToFileStart(device, count) : device.operate(operation, count);
}

/** Fails with ENOTTY on a plain file, whatever the number. */
async function seekOnTape(device: BulkDevice, block: number): Promise<void> {
  if (block <= MAX_BLOCK_NUMBER && block >= -(2 ** 31)) return device.operate('seek', block);
  // A tape's block numbers have 32 bits. A larger one must not wrap around, but may be an offset in a file.
  await device.status();
  throw new TapeError('EINVAL', 'a block number has at most 32 bits');
}

async function seekBlock(device: BulkDevice, block: number): Promise<number> {
  try {
    await seekOnTape(device, block);
    return block;
  } catch (error) {
    if (!hasCode(error, 'ENOTTY')) throw error;
    return device.seek(block, 'start');
  }
}

export async function answerFromDevice({ device, transfer }: OpenDevice, request: DeviceRequest): Promise<Reply> {
  switch (request.kind) {
    case 'read': {
      const data = await device.read(request.size);
      transfer.bytesRead += data.length;
      return ok(data.length, data);
    }
    case 'unread':
      await device.unread(request.records, request.bytes);
      transfer.bytesRead = Math.max(0, transfer.bytesRead - request.bytes);
      return ok(0);
    case 'seek':
      return ok(await device.seek(request.offset, request.whence));
    case 'tell':
      return ok(await device.tell());
    case 'seek-block':
      return ok(await seekBlock(device, request.block));
    case 'status-field': {
      const value = statusValue(await device.status(), request.letter);
      if (value === undefined) throw new TapeError('EINVAL', 'there is no such status field');
      return ok(value);
    }
    case 'tape-id':
      return jsonReply({ id: await device.tapeId(request.offered) });
    case 'health':
      return jsonReply(await device.health());
    case 'buffer':
      return jsonReply(device.bufferFigures?.() ?? {});
    case 'tape-name': {
      const name = Buffer.from((await device.tapeName()) ?? '');
      return ok(name.length, name);
    }
  }
}
