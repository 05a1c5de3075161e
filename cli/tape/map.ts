import { existsSync } from 'node:fs';
import { Drive } from '../../archive/drive/drive.js';
import { mapTape, type FileVisitor, type TapeFile } from '../../archive/map/tape-map.js';
import { noSuchTape } from '../../devices/virtual/tape-store.js';
import { hasCode, toTapeError, usageError } from '../../shared/system/errors.js';
import { EXIT_FAILED } from '../../shared/system/exit-status.js';
import { addressOptions, addressOrTape, type AddressFlags } from '../address-flags.js';
import { json } from '../json.js';
import { printLines } from '../line-output.js';
import { endSessionsOnSignals } from '../session-exit.js';
import { complain } from '../program.js';
import { storeOf, tapeName } from './choose-changer.js';
import { mapLines } from './lines.js';
import { ListOutput } from './list-output.js';
import { JsonList, TextList } from './member-formats.js';
import { MemberList } from './member-list.js';
import { untilSignal } from './until-signal.js';

interface MapFlags extends AddressFlags {
  address?: string | undefined;
  file?: string | undefined;
  json?: boolean | undefined;
  list?: boolean | undefined;
}

const UNCOUNTED =
  'some files are not counted, which is slow where the position is not known; "tapewire mt tell" says why';

/** A bare word names a virtual tape, unless a file of that name is here. */
async function addressOf(target: string, flags: AddressFlags): Promise<string> {
  if (existsSync(target)) return target;
  const store = await storeOf(flags);
  const [tape] = await store.tapes([tapeName(target)]);
  if (tape) return store.addressOf(tape.name);
  const isBareWord = !/[/:]/.test(target);
  if (isBareWord) throw noSuchTape(target, store.place);
  return target;
}

/** Mapping takes no turn, so that a tape can be looked at while a job waits for one. */
async function mapOf(drive: Drive, visitor?: FileVisitor): Promise<TapeFile[]> {
  try {
    const tape = await drive.open({ access: 'read', noRewind: true });
    return await mapTape(tape, drive.options.onNotice, visitor).finally(() => tape.close());
  } catch (error) {
    throw toTapeError(error, { operation: 'map', address: drive.address });
  } finally {
    await drive.close();
  }
}

/** A list may take hours. If it is cut off, the head still goes back, since a write there would destroy the rest. */
function printMembers(drive: Drive, asJson: boolean | undefined): Promise<number> {
  return untilSignal(async (signal) => {
    const output = new ListOutput();
    const list = new MemberList(asJson ? new JsonList() : new TextList(), output, signal);
    try {
      await mapOf(drive, list);
      return await list.finish();
    } catch (error) {
      // A reader such as `head` has closed the pipe. That needs no message, but it is no success.
      if (hasCode(error, 'EPIPE')) return EXIT_FAILED;
      await output.flush().catch(() => undefined);
      throw error;
    }
  });
}

export async function printMap(flags: MapFlags): Promise<number> {
  if (flags.address !== undefined && flags.file !== undefined) {
    throw usageError('map takes a tape or -f, but not both; to map a tape on a server, load it and give only -f');
  }
  const address = await addressOf(addressOrTape(flags.address ?? flags.file, 'name a tape or a drive'), flags);
  const drive = new Drive(address, addressOptions(flags));
  if (flags.list) return printMembers(drive, flags.json);
  endSessionsOnSignals();
  const files = await mapOf(drive);
  printLines(flags.json ? json(files) : mapLines(files));
  if (files.some(({ records, fault }) => records === null && !fault)) complain('tapewire', UNCOUNTED);
  return files.some(({ fault }) => fault === 'unreadable') ? EXIT_FAILED : 0;
}
