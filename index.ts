export { appendToArchive, concatenateArchives, updateArchive, type AppendOptions } from './archive/append.js';
export { compareArchive, type CompareOptions } from './archive/compare.js';
export type { Compression } from './archive/compression/kinds.js';
export { createArchive, type CreateOptions } from './archive/create.js';
export { deleteFromArchive, type DeleteOptions } from './archive/delete.js';
export { extractArchive, type ExtractOptions } from './archive/extract.js';
export type { ArchiveFormat, Member, MemberType } from './archive/tar/member.js';
export {
  IncompleteError,
  type Action,
  type Entry,
  type Problem,
  type Progress,
  type RecordCount,
} from './archive/reporter.js';
export { listArchive, readLabel } from './archive/list.js';
export type { MemberName } from './archive/member-choice.js';
export type { ReadOptions } from './archive/open-archive.js';
export type { Exclusion } from './archive/patterns.js';
export type { Source } from './archive/storing/sources.js';
export type { VolumeRequest } from './archive/volumes/volume-changer.js';
export { copyData, type CopyOptions, type CopyProgress } from './client/copy.js';
export { openChanger, type NewTapeOptions, type TapeChanger } from './client/open-changer.js';
export { openDevice, type DeviceWithHealth, type OpenOptions } from './client/open-device.js';
export type { ConnectOptions, SshOptions } from './client/route.js';
export {
  createReadStream,
  createWriteStream,
  type ReadStreamOptions,
  type WriteStreamOptions,
} from './client/streams.js';
export type { BufferFigures } from './shared/device/buffer-figures.js';
export type { LastWrite, ListedTape, Recycling } from './shared/device/changer.js';
export type { Device, TapeFlag, TapeOperation, TapeStatus, Whence } from './shared/device/device.js';
export type { DriveHealth, TapeAlert } from './shared/device/health.js';
export { TapeError } from './shared/system/errors.js';
export type { Size } from './shared/text/sizes.js';
export { decodeName as nameFromBytes, encodeName as nameToBytes } from './shared/text/names.js';
