// Finds out what works at an address, one finding at a time.
import { randomBytes } from 'node:crypto';
import { parseAddress } from '../client/address.js';
import { Connection } from '../client/connection.js';
import type { ServerProfile } from '../client/identify.js';
import { openAddress, type TransferOptions } from '../client/open-address.js';
import { windowBytes } from '../client/write-window.js';
import { tapeStatusOf, type TapeStatus } from '../shared/device.js';
import { hasCode, TapeError } from '../shared/errors.js';
import { formatSize, KIB, MIB } from '../shared/sizes.js';
import { Job } from './job.js';
import { WrittenVolume } from './volumes/written-volume.js';

export type Finding = { topic: string; text: string } | { status: TapeStatus };

const PINGS = 5;
const TEST_BYTES = 4 * MIB;
const TEST_RECORD = 64 * KIB;
const SERVER_NAMES: Record<ServerProfile['kind'], string> = {
  tapewire: 'Tapewire',
  gnu: 'GNU rmt',
  'version-1': "dump's, star's or Solaris's rmt",
  classic: 'a stock rmt',
};

const advice = (text: string): Finding => ({ topic: 'advice', text });

/** A stock server cannot be asked not to rewind, so only a name that says so is safe to open. */
function nameThatStays(path: string): string | undefined {
  const name = path.replace(/^\/dev\/(st|sa|rst|rmt)(?=\d+[lma]?$)/, '/dev/n$1');
  return /^\/dev\/(?!shm\/)/.test(name) && !/^\/dev\/n|-nst$|^\/dev\/rmt\/\w+n$/.test(name) ? undefined : name;
}

async function* checkServer(connection: Connection, options: TransferOptions): AsyncGenerator<Finding> {
  const { server, route } = connection;
  yield { topic: 'login', text: `works, over ${route.scheme} to ${route.host}` };
  yield {
    topic: 'server',
    text: SERVER_NAMES[server.kind] + (server.greeting ? `, extensions version ${server.greeting.version}` : ''),
  };
  yield { topic: 'dialect', text: server.dialect?.name ?? (server.kind === 'version-1' ? 'version 1' : 'unknown') };
  let roundTrip = Infinity;
  for (let i = 0; i < PINGS; i++) {
    const start = performance.now();
    await connection.requester.ask({ kind: 'probe' });
    roundTrip = Math.min(roundTrip, performance.now() - start);
  }
  yield { topic: 'round trip', text: `${roundTrip.toFixed(1)} ms` };
  const ceiling = (bytes: number): string => `${formatSize((bytes * 1000) / roundTrip)}/s`;
  if (server.kind !== 'tapewire')
    yield advice(
      'install Tapewire there: with tapewire-rmt, records stay in flight and the end of a tape is still exact',
    );
  else if (roundTrip > 1)
    yield advice(`stock tar alone cannot pass ${ceiling(10240)} here; use "tapewire run tar" or "tapewire tar"`);
  if (server.kind === 'tapewire' && roundTrip > 30)
    yield advice(`the window allows ${ceiling(windowBytes(options.window))}; raise it with --window`);
  if (server.kind === 'gnu')
    yield advice(
      'tar 1.34 -r and -u destroy an archive in a plain file on GNU rmt, unless they go through tapewire-rsh',
    );
  if (server.kind === 'classic' && !server.dialect)
    yield advice("rewinding needs the server's system; name it with --dialect");
}

/** Writes only where nothing can be lost: after the end of a tape's data, or to a file that does not exist.
 * A rewinding name does rewind afterwards, or the next archive would land where its reader does not look. */
async function writeTest(address: string, isTape: boolean, options: TransferOptions): Promise<string> {
  const device = await openAddress(
    address,
    { access: 'read-write', create: !isTape, exclusive: !isTape },
    options,
    true,
  );
  const job = new Job('check', address, {});
  const volume = await WrittenVolume.on(
    device,
    address,
    { ...options, recordSize: TEST_RECORD, verify: true },
    job,
    () => undefined,
  );
  try {
    if (isTape) await device.operate('eod');
    await volume.writer.write(randomBytes(TEST_BYTES));
    await volume.writer.finish(false);
    if (volume.writer.window.refusal) throw volume.failure();
    await volume.close();
  } catch (error) {
    await volume.abandon();
    throw job.explain(error);
  }
  return `${formatSize(TEST_BYTES)} written and read back; ${isTape ? "they stay as the tape's last file" : 'the file can be deleted'}`;
}

/** Throws at the first thing that does not work. Without `write`, it neither moves nor writes the tape. */
export async function* checkAddress(given: string, options: TransferOptions, write: boolean): AsyncGenerator<Finding> {
  const { remote, path } = parseAddress(given, options.forceLocal);
  let address = given;
  if (remote) {
    const connection = await Connection.to(remote, options);
    try {
      yield* checkServer(connection, options);
    } finally {
      connection.end();
    }
    const name = connection.can('no-rewind') ? path : nameThatStays(path);
    if (name === undefined)
      throw new TapeError(
        'EINVAL',
        `${path} was not opened, since closing it might rewind the tape; check its no-rewind name`,
      );
    if (name !== path) address = given.slice(0, -path.length) + name;
  }
  const device = await openAddress(address, { access: 'read', nonBlocking: true, noRewind: true }, options).catch(
    (error: unknown) => {
      if (!hasCode(error, 'ENOENT') || /^\/dev\/(?!shm\/)/.test(path)) throw error;
    },
  );
  const status = device && (await tapeStatusOf(device).finally(() => device.close()));
  yield { topic: 'device', text: status ? 'a tape drive' : device ? 'a plain file' : 'a file that does not exist yet' };
  if (status) yield { status };
  if (status?.flags.includes('DR_OPEN')) yield advice('load a tape');
  if (status?.flags.includes('WR_PROT')) yield advice('the tape is write-protected, so it can only be read');
  if (status?.blockSize)
    yield advice('the drive has a fixed block size; "tapewire mt setblk 0" lets it take records of any size');
  if (status && /^\/dev\/(rmt|st)\d/.test(path))
    yield advice(
      `${path} rewinds after each use, so each archive replaces the last; ${path.replace('/dev/', '/dev/n')} does not`,
    );
  if (write && device && !status)
    throw new TapeError('EEXIST', 'a write test would overwrite this file; name one that does not exist');
  if (write) yield { topic: 'write test', text: await writeTest(given, status !== undefined, options) };
}
