// Sends one SCSI command, and blocks until it is answered. Only a drive's thread calls it.
import { closeSync, constants, openSync } from 'node:fs';
import { TapeError } from '../../shared/system/errors.js';
import { native, systemCall } from '../../shared/system/libc.js';

const SG_IO = 0x2285;
const NO_DATA = -1;
const FROM_DEVICE = -3;
const SENSE_BYTES = 64;
/** At this timeout the kernel resets the drive. An LTO-9 drive can take over a minute for a log page. */
const TIMEOUT_MS = 15 * 60_000;

/** Where the fields of `struct sg_io_hdr` lie on 64-bit Linux. */
const FIELD = {
  interface: 0,
  direction: 4,
  commandLength: 8,
  senseRoom: 9,
  dataLength: 12,
  data: 16,
  command: 24,
  sense: 32,
  timeout: 40,
  status: 64,
  senseLength: 67,
  hostStatus: 68,
  driverStatus: 70,
  residue: 72,
};
const HEADER_BYTES = 88;

const ioctl = systemCall('int ioctl(int, unsigned long, void *)');
// The header contains the addresses of these buffers, so they must be memory that never moves.
const commandBytes = Buffer.from(new SharedArrayBuffer(16));
const senseBytes = Buffer.from(new SharedArrayBuffer(SENSE_BYTES));

function headerFor(commandLength: number, answer: Uint8Array): Buffer {
  const { koffi } = native();
  const header = Buffer.alloc(HEADER_BYTES);
  header.write('S', FIELD.interface);
  header.writeInt32LE(answer.length > 0 ? FROM_DEVICE : NO_DATA, FIELD.direction);
  header.writeUInt8(commandLength, FIELD.commandLength);
  header.writeUInt8(SENSE_BYTES, FIELD.senseRoom);
  header.writeUInt32LE(answer.length, FIELD.dataLength);
  if (answer.length > 0) header.writeBigUInt64LE(koffi.address(answer), FIELD.data);
  header.writeBigUInt64LE(koffi.address(commandBytes), FIELD.command);
  header.writeBigUInt64LE(koffi.address(senseBytes), FIELD.sense);
  header.writeUInt32LE(TIMEOUT_MS, FIELD.timeout);
  return header;
}

/** Returns the sense key, and the two additional codes as one number. */
function senseOf(sense: Buffer): [key: number, code: number] {
  const hasDescriptors = (sense.readUInt8(0) & 0x7f) >= 0x72;
  if (hasDescriptors) return [sense.readUInt8(1) & 0xf, sense.readUInt16BE(2)];
  return [sense.readUInt8(2) & 0xf, sense.readUInt16BE(12)];
}

function send(fd: number, command: number[], answer: Uint8Array): number[] {
  commandBytes.set(command);
  senseBytes.fill(0);
  answer.fill(0);
  const header = headerFor(command.length, answer);
  ioctl(fd, SG_IO, header);
  const received = answer.length - header.readInt32LE(FIELD.residue);
  if (header.readUInt8(FIELD.senseLength) > 0) return [received, ...senseOf(senseBytes)];
  // The call succeeds even when the command has failed.
  const statuses = [FIELD.status, FIELD.hostStatus, FIELD.driverStatus].map((offset) => header.readUInt8(offset));
  if (statuses.some(Boolean)) throw new TapeError('EIO', 'the command failed');
  return [received, 0, 0];
}

/** Returns the number of bytes received, the sense key and the sense code. `target` is an sg node or a descriptor. */
export function sendScsiCommand(target: string | number, command: number[], answer: Uint8Array): number[] {
  if (typeof target === 'number') return send(target, command, answer);
  const fd = openSync(target, constants.O_RDWR | constants.O_NONBLOCK);
  try {
    return send(fd, command, answer);
  } finally {
    closeSync(fd);
  }
}
