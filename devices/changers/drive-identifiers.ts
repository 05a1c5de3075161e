// Matches a library's drives to device nodes. Their order need not be that of /dev/nstN, and mtx prints no serials.
import { bigEndian, scsiAsker, scsiText, type AskScsi } from '../real/scsi.js';
import type { StNode } from '../real/st-node.js';
import { StThread } from '../real/st-thread.js';

/** Usually the maker, the model and the serial number. The text is empty if the library does not report it. */
interface DriveIdentifier {
  text: string;
  isCutShort: boolean;
}

const SENSE_ELEMENT_ADDRESSES = [0x1a, 0x08, 0x1d, 0, 0xff, 0];
const FIRST_DRIVE_AT = 18;
const DRIVE_ELEMENTS = 4;
const WITH_IDENTIFIERS = 1;
const ANSWER_BYTES = 0xfff0;
/** The answer's header, and that of its page. */
const DESCRIPTORS_AT = 16;
const DESCRIPTOR_HEAD_BYTES = 12;
const TAG_BYTES = 36;
const IDENTIFIER_HEAD_BYTES = 4;

function parseIdentifiers(answer: Buffer): DriveIdentifier[] {
  if (answer.length < DESCRIPTORS_AT) return [];
  const tags = [0x80, 0x40].filter((bit) => answer.readUInt8(9) & bit).length;
  const textAt = DESCRIPTOR_HEAD_BYTES + tags * TAG_BYTES + IDENTIFIER_HEAD_BYTES;
  const step = answer.readUInt16BE(10);
  const end = Math.min(answer.length, DESCRIPTORS_AT + answer.readUIntBE(13, 3));
  const identifiers: DriveIdentifier[] = [];
  for (let at = DESCRIPTORS_AT; step > 0 && at < end; at += step) {
    const descriptor = answer.subarray(at, Math.min(end, at + step));
    const length = descriptor[textAt - 1] ?? 0;
    const bytes = descriptor.subarray(textAt, textAt + length);
    identifiers.push({ text: scsiText(bytes), isCutShort: bytes.length < length });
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
  return data ? parseIdentifiers(data) : [];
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
