// Writes an archive through a VolumeWriter to scripted devices, and checks the volumes that come of it.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { Reporter } from '../../dist/archive/reporter.js';
import { listArchive } from '../../dist/archive/list.js';
import { encodeHeader } from '../../dist/archive/tar/encode-header.js';
import { bareMember } from '../../dist/archive/tar/member.js';
import { decodeVolumeHeader, encodeVolumeHeader, volumeLabel } from '../../dist/archive/tar/volume-header.js';
import { TarWriter } from '../../dist/archive/tar/writer.js';
import { VolumeWriter } from '../../dist/archive/volumes/volume-writer.js';
import { TapeError } from '../../dist/shared/system/errors.js';
import { MemoryTape } from './memory-media.js';
import { seeded } from './random.js';
import { ScriptedDevice } from './scripted-device.js';

export const BLOCK = 512;
/** No more are handed out, so a writer that makes no progress fails and does not hang. */
const MAX_VOLUMES = 60;

export const tapeDevice = (capacity, script) => new ScriptedDevice(new MemoryTape({ capacity }), script);

/** The bytes that a later volume starts with. GNU's label is a block of its own; pax has five blocks in any case. */
export function headerBytes({ format, label }) {
  if (format === 'pax') return 5 * BLOCK;
  return label ? 2 * BLOCK : BLOCK;
}

async function writeMembers(writer, files, { format, label }) {
  if (label) await writer.write([encodeVolumeHeader({ label: volumeLabel(label, 1) }, format)]);
  for (const { name, size } of files) {
    const member = bareMember(name, 'file', size);
    await writer.writeHeader(member, encodeHeader(member, format));
    await writer.write([seeded(name).bytes(size)]);
    writer.padBlock();
  }
  await writer.finish();
}

/** Passes the stream on in pieces of `pieceBytes`, so that a volume can fill up before the stream has ended. */
function sinkInto(volumes, pieces, pieceBytes) {
  return {
    async write(bytes) {
      pieces.push(Buffer.from(bytes));
      for (let at = 0; at < bytes.length; at += pieceBytes) await volumes.write(bytes.subarray(at, at + pieceBytes));
    },
    finish: () => volumes.finish(),
  };
}

/**
 * Writes files of these `sizes`, as `createArchive` would. `deviceFor(index)` gives each device in turn; the other
 * options are the writer's. A failure is given as `error`. Whatever the outcome, each device must have been closed once.
 */
export async function writeVolumes(plan) {
  const { deviceFor, sizes = [3000, 0, 700, 4096], pieceBytes = Infinity, address = 'scripted', ...given } = plan;
  const files = sizes.map((size, index) => ({ name: `file-${index}`, size }));
  const devices = [];
  const numbers = [];
  const options = {
    format: 'gnu',
    recordSize: 2 * BLOCK,
    nextVolume: () => (devices.length < MAX_VOLUMES ? address : undefined),
    async openVolume(number) {
      numbers.push(number);
      devices.push(deviceFor(devices.length));
      return { device: devices.at(-1) };
    },
    ...given,
  };
  const reporter = new Reporter('create', address, options);
  const pieces = [];
  let volumes;
  let error;
  try {
    volumes = await VolumeWriter.open(address, options, reporter);
    const hooks = { stamped: true, onSpan: (span) => volumes.noteSpan(span) };
    await writeMembers(new TarWriter(sinkInto(volumes, pieces, pieceBytes), options.format, hooks), files, options);
  } catch (thrown) {
    if (!(thrown instanceof TapeError)) throw thrown;
    error = thrown;
    await volumes?.abandon();
  }
  for (const device of devices) assert.equal(device.closes, 1, 'each device is closed once');
  return { error, devices, numbers, files, options, progress: reporter.progress, stream: Buffer.concat(pieces) };
}

/** The volumes' bytes without their headers. Each header must name its volume and the bytes before it. */
async function joinVolumes(volumes, { label }) {
  let joined = volumes[0];
  for (let number = 2; number <= volumes.length; number++) {
    const bytes = volumes[number - 1];
    const header = await decodeVolumeHeader(async (size) => bytes.subarray(0, size));
    assert.deepEqual(header.stamp, { volume: number, after: crc32(joined) });
    assert.equal(header.label, label && `${label} Volume ${number}`);
    joined = Buffer.concat([joined, bytes.subarray(header.length)]);
  }
  return joined;
}

/** The reader checks that each volume goes on with the right file at the right byte. */
async function listFiles(volumes) {
  const [first, ...later] = volumes.map((bytes) => Readable.from([bytes]));
  const files = [];
  for await (const { type, name, size } of listArchive(first, { volumes: later })) {
    if (type === 'file') files.push({ name, size });
  }
  return files;
}

/** The writing has succeeded, and the volumes hold the stream, then nothing but zeros, and read back. */
export async function checkWhole({ error, devices, stream, files, options, progress }, { startsAt = 0 } = {}) {
  assert.ifError(error);
  const written = devices.map(({ medium }) => medium.bytes.subarray(startsAt));
  const volumes = written.filter((bytes) => bytes.length > 0);
  const joined = await joinVolumes(volumes, options);
  assert.ok(joined.subarray(0, stream.length).equals(stream), 'the volumes hold the stream');
  assert.ok(!joined.subarray(stream.length).some(Boolean), 'only zeros follow the stream');
  assert.equal(progress.volumes, volumes.length);
  assert.equal(progress.bytes, Buffer.concat(volumes).length);
  assert.deepEqual(await listFiles(volumes), files);
}
