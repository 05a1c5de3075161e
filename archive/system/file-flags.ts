// Reads and sets the flags that chattr sets.
import { native, systemCall, systemCallOnThread } from '../../shared/system/libc.js';
import { STORED_FLAGS } from '../tar/flag-names.js';
import { HAS_LINUX_CALLS, needLinux } from './file-calls.js';

const FS_IOC_GETFLAGS = 0x80086601;
const FS_IOC_SETFLAGS = 0x40086602;
const PROTOTYPE = 'int ioctl(int, unsigned long, void *)';

const ioctl = systemCall(PROTOTYPE);
const ioctlOnThread = systemCallOnThread(PROTOTYPE, { quiet: true });
const word = new Uint32Array(2);
let quietIoctl: ((fd: number, request: number, into: Uint32Array) => number) | undefined;

/** Many file systems have no flags, and an error object for each of their files would cost more than the call. */
function allFlagsOf(fd: number): number {
  if (!HAS_LINUX_CALLS) return 0;
  quietIoctl ??= native().libc.func(PROTOTYPE) as NonNullable<typeof quietIoctl>;
  return quietIoctl(fd, FS_IOC_GETFLAGS, word) === 0 ? (word[0] ?? 0) : 0;
}

export function readFlags(fd: number): number {
  return allFlagsOf(fd) & STORED_FLAGS;
}

export async function readFlagsOnThread(fd: number): Promise<number> {
  const answer = Buffer.allocUnsafe(word.byteLength);
  return (await ioctlOnThread(fd, FS_IOC_GETFLAGS, answer)) === 0 ? answer.readUInt32LE() & STORED_FLAGS : 0;
}

/** Makes the bits in `mask` as they are in `flags`. */
export function writeFlags(fd: number, flags: number, mask: number): void {
  const before = allFlagsOf(fd);
  word[0] = (before & ~mask) | (flags & mask);
  if (word[0] === before) return;
  needLinux('file flags');
  ioctl(fd, FS_IOC_SETFLAGS, word);
}
