// Finds out what works at an address, one finding at a time.
import { tapeStatusOf, type BulkDevice, type TapeStatus } from '../../shared/device/device.js';
import { isNotReady } from '../../shared/device/failure-causes.js';
import type { DriveHealth } from '../../shared/device/health.js';
import { hasCode, reasonOf, TapeError } from '../../shared/system/errors.js';
import { refusal, type Refusal } from '../../shared/system/result.js';
import { counted } from '../../shared/text/counted.js';
import { formatSize } from '../../shared/text/sizes.js';
import { parseAddress } from '../address.js';
import { Connection } from '../connection.js';
import type { ServerProfile } from '../identify.js';
import { openAddress, type TransferOptions } from '../open-address.js';
import { openChanger } from '../open-changer.js';
import { checkedWindow, MAX_COSTLY_WINDOW } from '../window-size.js';
import { testNewFile, testTape, type ReportLine } from './write-test.js';

type Finding = ReportLine | { status: TapeStatus; health: DriveHealth };

interface CheckOptions extends TransferOptions {
  /** Also tests writing and moving, after the end of the tape's data. */
  write?: boolean | undefined;
}

interface Drive {
  kind: 'tape';
  status: TapeStatus;
  health: DriveHealth;
  /** Why the drive cannot report its position, and the remedy. */
  tellRefusal: Refusal | undefined;
}

type Medium = Drive | { kind: 'file' | 'missing' };

/** Bytes a second. A window that allows less can slow a recent drive down. */
const DRIVE_RATE = 300e6;
const PINGS = 5;
const DEVICE_PATH = /^\/dev\/(?!shm\/)/;
const SERVER_NAMES: Record<ServerProfile['kind'], string> = {
  tapewire: 'Tapewire',
  gnu: 'GNU rmt',
  'version-1': "dump's, star's or Solaris's rmt",
  classic: 'a stock rmt',
};
const MEDIUM_NAMES: Record<Medium['kind'], string> = {
  tape: 'a tape drive',
  file: 'a plain file',
  missing: 'a file that does not exist yet',
};

const advice = (text: string): Finding => ({ topic: 'advice', text });

/** Returns the drive's no-rewind name. A stock server cannot be asked not to rewind, so no other is safe to open. */
function noRewindName(path: string): string {
  const name = path.replace(/^\/dev\/(st|sa|rst|rmt)(?=\d+[lma]?$)/, '/dev/n$1');
  if (!DEVICE_PATH.test(name) || /^\/dev\/n|-nst$|^\/dev\/rmt\/\w+n$/.test(name)) return name;
  throw new TapeError(
    'EINVAL',
    `${path} was not opened, since closing it might rewind the tape; check its no-rewind name`,
  );
}

async function shortestRoundTrip(connection: Connection): Promise<number> {
  let shortest = Infinity;
  for (let i = 0; i < PINGS; i++) {
    const start = performance.now();
    await connection.requester.ask({ kind: 'probe' });
    shortest = Math.min(shortest, performance.now() - start);
  }
  return shortest;
}

function* serverAdvice(server: ServerProfile, roundTrip: number, options: TransferOptions): Generator<Finding> {
  const ceiling = (bytes: number): string => `${formatSize((bytes * 1000) / roundTrip)}/s`;
  if (server.kind === 'tapewire') {
    if (roundTrip > 1) {
      yield advice(`stock tar alone cannot pass ${ceiling(10240)} here; use "tapewire run tar" or "tapewire tar"`);
    }
    const window = checkedWindow(options.window) ?? MAX_COSTLY_WINDOW;
    if ((window * 1000) / roundTrip < DRIVE_RATE) {
      yield advice(`the window allows ${ceiling(window)}; raise it with --window`);
    }
    return;
  }
  yield advice(
    'install Tapewire there: with tapewire-rmt, records stay in flight and the end of a tape is still exact',
  );
  if (server.kind === 'gnu') {
    yield advice(
      'tar 1.34 -r and -u destroy an archive in a plain file on GNU rmt, unless they go through tapewire-rsh',
    );
  }
  if (server.kind === 'classic' && !server.dialect) {
    yield advice("rewinding needs the server's system; name it with --dialect");
  }
}

async function* checkServer(connection: Connection, options: TransferOptions): AsyncGenerator<Finding> {
  const { server, route, terms } = connection;
  yield { topic: 'login', text: `works, over ${route.scheme} to ${route.host}` };
  yield { topic: 'server', text: SERVER_NAMES[server.kind] };
  yield { topic: 'dialect', text: server.dialect?.name ?? (server.kind === 'version-1' ? 'version 1' : 'unknown') };
  const roundTrip = await shortestRoundTrip(connection);
  yield { topic: 'round trip', text: `${roundTrip.toFixed(1)} ms` };
  const afterBreak = terms ? `the server waits ${terms.holdMs / 1000} s for the client` : 'the transfer fails';
  yield { topic: 'lost link', text: afterBreak };
  yield* serverAdvice(server, roundTrip, options);
}

async function refusalToTell(device: BulkDevice, { flags }: TapeStatus): Promise<Refusal | undefined> {
  if (!flags.includes('ONLINE')) return undefined;
  return device.tell().then(
    () => undefined,
    (error: unknown) => (hasCode(error, 'EIO', 'ESTALE') ? refusal(reasonOf(error)) : undefined),
  );
}

async function inspectDevice(device: BulkDevice): Promise<Medium> {
  const status = await tapeStatusOf(device);
  if (!status) return { kind: 'file' };
  return { kind: 'tape', status, tellRefusal: await refusalToTell(device, status), health: await device.health() };
}

async function describeChanger(address: string, options: TransferOptions): Promise<string | undefined> {
  try {
    const changer = await openChanger(address, options);
    const tapes = await changer.list().finally(() => changer.close());
    const loaded = tapes.find(({ stackPosition }) => stackPosition === 0)?.name ?? 'none';
    return `${counted(tapes.length, 'tape')}; in this drive: ${loaded}`;
  } catch (error) {
    if (hasCode(error, 'ENOTSUP')) return undefined;
    throw error;
  }
}

async function inspectMedium(address: string, path: string, options: TransferOptions): Promise<Medium> {
  const flags = { access: 'read', nonBlocking: true, noRewind: true } as const;
  const device = await openAddress(address, flags, options).catch((error: unknown) => {
    if (!hasCode(error, 'ENOENT') || DEVICE_PATH.test(path)) throw error;
  });
  if (!device) return { kind: 'missing' };
  return inspectDevice(device).finally(() => device.close());
}

function* tapeFindings({ status, health, tellRefusal }: Drive, path: string): Generator<Finding> {
  yield { status, health };
  if (tellRefusal) yield advice(`"mt tell" fails: ${tellRefusal.reason}`);
  if (isNotReady(status)) {
    yield advice('a new cartridge can take two hours to become ready; a cleaning cartridge never does');
  }
  if (status.flags.includes('DR_OPEN')) yield advice('load a tape');
  if (status.flags.includes('WR_PROT')) yield advice('the tape is write-protected, so it can only be read');
  if (status.blockSize) {
    yield advice('the drive has a fixed block size; "tapewire mt setblk 0" lets it take records of any size');
  }
  if (/^\/dev\/(rmt|st)\d/.test(path)) {
    const noRewind = path.replace('/dev/', '/dev/n');
    yield advice(`${path} rewinds after each use, so each archive replaces the last; ${noRewind} does not`);
  }
}

async function* testWriting(address: string, { kind }: Medium, options: TransferOptions): AsyncGenerator<Finding> {
  if (kind === 'file') {
    throw new TapeError('EEXIST', 'a write test would overwrite this file; name one that does not exist');
  }
  if (kind === 'tape') yield* testTape(address, options);
  else yield await testNewFile(address, options);
}

/** Throws at the first thing that does not work. Without `write`, it neither moves nor writes the tape. */
export async function* checkAddress(address: string, given: CheckOptions): AsyncGenerator<Finding> {
  const { write, ...options } = given;
  const { remote, path } = parseAddress(address, options.forceLocal);
  let safeAddress = address;
  let mayHaveChanger = true;
  if (remote) {
    const connection = await Connection.to(remote, options);
    try {
      yield* checkServer(connection, options);
    } finally {
      connection.end();
    }
    mayHaveChanger = connection.isTapewire;
    const name = connection.isTapewire ? path : noRewindName(path);
    if (name !== path) safeAddress = address.slice(0, -path.length) + name;
  }
  const medium = await inspectMedium(safeAddress, path, options);
  yield { topic: 'device', text: MEDIUM_NAMES[medium.kind] };
  if (medium.kind === 'tape') yield* tapeFindings(medium, path);
  const changer = medium.kind === 'tape' && mayHaveChanger ? await describeChanger(address, options) : undefined;
  if (changer) yield { topic: 'changer', text: changer };
  if (write) yield* testWriting(address, medium, options);
}
