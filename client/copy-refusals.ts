// Refuses copies that would destroy their target and leave nothing usable in its place.
import { posix } from 'node:path';
import { isImageName } from '../shared/device/image-name.js';
import { TapeError, usageError } from '../shared/system/errors.js';
import { identityOfTarget, isSameFile } from '../shared/system/file-identity.js';
import { isLocalPath, parseAddress } from './address.js';
import type { AddressOptions, Target } from './open-address.js';

function isSameAddress(from: string, to: string, { forceLocal }: AddressOptions): boolean {
  const source = parseAddress(from, forceLocal);
  const target = parseAddress(to, forceLocal);
  if (!source.remote || !target.remote) return isSameFile(from, to);
  const isSameLogin = (['host', 'port', 'user'] as const).every((key) => source.remote?.[key] === target.remote?.[key]);
  return isSameLogin && posix.normalize(source.path) === posix.normalize(target.path);
}

function areSameEnds(from: Target, to: Target, options: AddressOptions): boolean {
  if (typeof from === 'string' && typeof to === 'string') return isSameAddress(from, to, options);
  const identity = identityOfTarget(from);
  return from === to || (identity !== undefined && identity === identityOfTarget(to));
}

export function refuseSameEnds(from: Target, to: Target, options: AddressOptions): void {
  if (areSameEnds(from, to, options)) {
    throw usageError('the source and the target are the same, and the copy would destroy it; name another target');
  }
}

export function isLocalImage(target: Target, { forceLocal }: AddressOptions): boolean {
  return typeof target === 'string' && isLocalPath(target, forceLocal) && isImageName(target);
}

/** Over rmt, a .tap name is a plain file, which has neither records nor filemarks. */
export function hasRemoteImageName(target: Target, { forceLocal }: AddressOptions): target is string {
  if (typeof target !== 'string') return false;
  const { remote, path } = parseAddress(target, forceLocal);
  return remote !== undefined && isImageName(path);
}

export function isNullDevice(target: Target, { forceLocal }: AddressOptions): boolean {
  return typeof target === 'string' && parseAddress(target, forceLocal).path === '/dev/null';
}

export function tapeToRemoteImage(to: string): TapeError {
  return usageError(
    `a remote .tap is only a plain file, and would lose the tape's records and filemarks; copy the tape to a local image, and send that with "tapewire dd of=${to} < image.tap"`,
  );
}

export function remoteImageToTape(from: string): TapeError {
  return usageError(
    `a remote .tap is only a plain file, and would become one file on the tape; fetch it with "tapewire dd if=${from} > image.tap", and copy from that image`,
  );
}

function nothingToCopy(cause: string, next: string): TapeError {
  return new TapeError('ENODATA', `${cause}, so the target was left as it is; ${next}`);
}

export function emptyPipe(): TapeError {
  return nothingToCopy(
    'the input is empty',
    'check the program that feeds it, or write an empty file with if=/dev/null',
  );
}

export function onlyFilemarks(): TapeError {
  return nothingToCopy('the tape stood at a filemark, with no record to copy', 'see "tapewire tape map"');
}
