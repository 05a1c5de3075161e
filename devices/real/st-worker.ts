// The thread of one real drive. A call here may block for minutes.
import { parentPort } from 'node:worker_threads';
import { codeOf } from '../../shared/system/errors.js';
import { native, systemCall } from '../../shared/system/libc.js';
import { sendScsiCommand } from './sg-io.js';
import { aligned, ALIGNMENT, type Area, type StCall, type StResult } from './st-calls.js';

const MTIOCTOP = 0x40086d01;
const MTIOCGET = 0x80306d02;
const MTIOCPOS = 0x80086d03;
const O_CLOEXEC = 0o2000000;
const F_SETFL = 4;

const open = systemCall('int open(const char *, int)');
const close = systemCall('int close(int)');
const read = systemCall('long read(int, void *, unsigned long)');
const write = systemCall('long write(int, void *, unsigned long)');
const ioctl = systemCall('int ioctl(int, unsigned long, void *)');
const fcntl = systemCall('int fcntl(int, int, int)');

let fd = -1;
const areas: Record<Area, Uint8Array> = [new Uint8Array(0), new Uint8Array(0)];
let wasLastWriteWhole = true;

function query(request: number): Buffer {
  const answer = Buffer.alloc(48);
  ioctl(fd, request, answer);
  return answer;
}

/** Returns the offset of the first aligned byte. */
function adoptMemory(shared: SharedArrayBuffer, area: Area): number {
  const memory = new Uint8Array(shared);
  const misalignment = Number(native().koffi.address(memory) % BigInt(ALIGNMENT));
  areas[area] = memory.subarray(aligned(misalignment) - misalignment);
  return areas[area].byteOffset;
}

/** Reads at least once, and stops at a filemark or when the budget is used. */
function* readRecords(size: number, budget: number): Generator<number, void, void> {
  let at = 0;
  do {
    const length = read(fd, areas[0].subarray(at), size);
    yield length;
    if (length === 0) return;
    at += aligned(length);
  } while (at < budget);
}

function* writeRecords({ lengths, area, follows }: Extract<StCall, { call: 'write' }>): Generator<number, void, void> {
  if (follows && !wasLastWriteWhole) return;
  wasLastWriteWhole = false;
  let at = 0;
  for (const length of lengths) {
    const taken = write(fd, areas[area].subarray(at), length);
    yield taken;
    if (taken < length) return;
    at += aligned(length);
  }
  wasLastWriteWhole = true;
}

/** Yields a value for each system call as it is made, so that those before a failure are still reported. */
function perform(request: StCall): Iterable<number> {
  switch (request.call) {
    case 'buffer':
      return [adoptMemory(request.memory, request.area)];
    case 'open':
      fd = open(request.path, request.bits | O_CLOEXEC);
      return [fd];
    case 'read':
      return readRecords(request.size, request.budget);
    case 'write':
      return writeRecords(request);
    case 'operate':
      return [ioctl(fd, MTIOCTOP, Int32Array.of(request.number, request.count))];
    case 'status': {
      const mtget = query(MTIOCGET);
      return [0, 8, 16, 24, 32, 40, 44].map((offset) => mtget.readInt32LE(offset));
    }
    case 'tell':
      return [Number(query(MTIOCPOS).readBigInt64LE())];
    case 'scsi':
      return sendScsiCommand(request.path ?? fd, request.command, areas[0].subarray(0, request.length));
    case 'start-blocking':
      return [fcntl(fd, F_SETFL, 0)];
    case 'close':
      return [close(fd)];
  }
}

parentPort?.on('message', (request: StCall) => {
  const result: StResult = { values: [] };
  try {
    for (const value of perform(request)) result.values.push(value);
  } catch (error) {
    result.code = codeOf(error) ?? 'EIO';
  }
  parentPort?.postMessage(result);
});
