// Matches a library's drives to device nodes. Their order need not be that of /dev/nstN, and mtx prints no serials.
import { bigEndian, scsiAsker, scsiText, type AskScsi } from '../real/scsi.js';
import type { StNode } from '../real/st-node.js';
import { StThread } from '../real/st-thread.js';

/** Usually the maker, the model and the serial number. The text is empty if the library does not report it. */
export interface DriveIdentifier {
  text: string;
  isCutShort: boolean;
  /** The storage slot that the library itself gives as the source of the drive's cartridge, counted from 1. */
  source?: number | undefined;
}

const SENSE_ELEMENT_ADDRESSES = [0x1a, 0x08, 0x1d, 0, 0xff, 0];
const FIRST_SLOT_AT = 10;
const FIRST_DRIVE_AT = 18;
const DRIVE_ELEMENTS = 4;
const WITH_IDENTIFIERS = 1;
const ANSWER_BYTES = 0xfff0;
/** The answer's header, and that of its page. */
const DESCRIPTORS_AT = 16;
const DESCRIPTOR_HEAD_BYTES = 12;
const TAG_BYTES = 36;
const IDENTIFIER_HEAD_BYTES = 4;
const SENSE_AT = 4;
/** mtx gives no number to a bay with this sense code. */
const NOT_INSTALLED = Buffer.of(0x83, 0x04);
const SOURCE_FLAGS_AT = 9;
const SOURCE_IS_VALID = 0x80;

function sourceIn(descriptor: Buffer, firstSlot: number): number | undefined {
  const isValid = descriptor.length >= DESCRIPTOR_HEAD_BYTES && descriptor.readUInt8(SOURCE_FLAGS_AT) & SOURCE_IS_VALID;
  return isValid ? descriptor.readUInt16BE(SOURCE_FLAGS_AT + 1) - firstSlot + 1 : undefined;
}

function parseIdentifiers(answer: Buffer, firstSlot: number): DriveIdentifier[] {
  if (answer.length < DESCRIPTORS_AT) return [];
  const tags = [0x80, 0x40].filter((bit) => answer.readUInt8(9) & bit).length;
  const textAt = DESCRIPTOR_HEAD_BYTES + tags * TAG_BYTES + IDENTIFIER_HEAD_BYTES;
  const step = answer.readUInt16BE(10);
  const end = Math.min(answer.length, DESCRIPTORS_AT + answer.readUIntBE(13, 3));
  const identifiers: DriveIdentifier[] = [];
  for (let at = DESCRIPTORS_AT; step > 0 && at < end; at += step) {
    const descriptor = answer.subarray(at, Math.min(end, at + step));
    if (descriptor.subarray(SENSE_AT, SENSE_AT + 2).equals(NOT_INSTALLED)) continue;
    const length = descriptor[textAt - 1] ?? 0;
    const bytes = descriptor.subarray(textAt, textAt + length);
    identifiers.push({
      text: scsiText(bytes),
      isCutShort: bytes.length < length,
      source: sourceIn(descriptor, firstSlot),
    });
  }
  return identifiers;
}

async function askForIdentifiers(ask: AskScsi): Promise<DriveIdentifier[]> {
  const { data: addresses } = await ask(SENSE_ELEMENT_ADDRESSES, 0xff);
  if (!addresses || addresses.length < FIRST_DRIVE_AT + 4) return [];
  const firstAndCount = [...addresses.subarray(FIRST_DRIVE_AT, FIRST_DRIVE_AT + 4)];
  // Some changers refuse to give tags and identifiers together.
  const command = [0xb8, DRIVE_ELEMENTS, ...firstAndCount, WITH_IDENTIFIERS, ...bigEndian(ANSWER_BYTES, 3), 0, 0];
  const { data } = await ask(command, ANSWER_BYTES);
  return data ? parseIdentifiers(data, addresses.readUInt16BE(FIRST_SLOT_AT)) : [];
}

/** Returns the identifiers in the order of mtx's drive numbers, or none if the changer does not report them. */
export async function readDriveIdentifiers(changer: string): Promise<DriveIdentifier[]> {
  const thread = StThread.acquire();
  return askForIdentifiers(scsiAsker(thread, changer))
    .catch(() => [])
    .finally(() => thread.release());
}

const withoutSpaces = (text: string): string => text.replaceAll(' ', '');

/** Returns the drive's number in the library, or undefined unless exactly one identifier matches. */
export function numberOfDrive(identifiers: DriveIdentifier[], identity: StNode['identity']): number | undefined {
  const { vendor, model, serial } = identity;
  if (!serial) return undefined;
  const whole = withoutSpaces(vendor + model + serial);
  const tests = [
    ({ text, isCutShort }: DriveIdentifier) => !isCutShort && text.endsWith(serial),
    // Some changers cut the last identifier short.
    ({ text, isCutShort }: DriveIdentifier) => isCutShort && text !== '' && whole.startsWith(withoutSpaces(text)),
  ];
  const matches = tests.map((test) => identifiers.filter(test)).find((found) => found.length > 0) ?? [];
  const [match] = matches;
  return match && matches.length === 1 ? identifiers.indexOf(match) : undefined;
}
