// The thread of one real drive. A call here may block for minutes.
import { parentPort } from 'node:worker_threads';
import { codeOf } from '../../shared/system/errors.js';
import { addressOf, systemCall } from '../../shared/system/libc.js';
import { aligned, ALIGNMENT, type StCall, type StResult } from './st-calls.js';

const MTIOCTOP = 0x40086d01;
const MTIOCGET = 0x80306d02;
const MTIOCPOS = 0x80086d03;
const O_CLOEXEC = 0o2000000;

const open = systemCall('int open(const char *, int)');
const close = systemCall('int close(int)');
const read = systemCall('long read(int, void *, unsigned long)');
const write = systemCall('long write(int, void *, unsigned long)');
const ioctl = systemCall('int ioctl(int, unsigned long, void *)');

let fd = -1;
let records: Uint8Array = new Uint8Array(0);

function query(request: number): Buffer {
  const answer = Buffer.alloc(48);
  ioctl(fd, request, answer);
  return answer;
}

/** Yields after each system call, so that those before a failure are still reported. */
function* perform(request: StCall): Generator<number, void, void> {
  let at = 0;
  switch (request.call) {
    case 'buffer': {
      const memory = new Uint8Array(request.memory);
      const misalignment = Number(addressOf(memory) % BigInt(ALIGNMENT));
      records = memory.subarray(aligned(misalignment) - misalignment);
      return yield records.byteOffset;
    }
    case 'open':
      return yield (fd = open(request.path, request.bits | O_CLOEXEC));
    case 'read':
      for (let length = 1; length > 0 && (at === 0 || at < request.budget); at += aligned(length)) {
        yield (length = read(fd, records.subarray(at), request.size));
      }
      return;
    case 'write':
      for (const length of request.lengths) {
        const taken = write(fd, records.subarray(at), length);
        yield taken;
        if (taken < length) return;
        at += aligned(length);
      }
      return;
    case 'operate':
      return yield ioctl(fd, MTIOCTOP, Int32Array.of(request.number, request.count));
    case 'status': {
      const mtget = query(MTIOCGET);
      return yield* [0, 8, 16, 24, 32, 40, 44].map((offset) => mtget.readInt32LE(offset));
    }
    case 'tell':
      return yield Number(query(MTIOCPOS).readBigInt64LE());
    case 'close':
      return yield close(fd);
  }
}

parentPort!.on('message', (request: StCall) => {
  const result: StResult = { values: [] };
  try {
    for (const value of perform(request)) result.values.push(value);
  } catch (error) {
    result.code = codeOf(error) ?? 'EIO';
  }
  parentPort!.postMessage(result);
});
