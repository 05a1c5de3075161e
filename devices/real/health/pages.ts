// Asks for log pages and the cartridge's memory. Drives misstate lengths, so only what has really arrived is read.
import { bigEndian, scsiText, type AskScsi } from '../scsi.js';

/** The values of a log page's parameters, or of the cartridge's attributes, by their numbers. */
export type Fields = Map<number, Buffer>;

const ANSWER_BYTES = 8192;
const HEADER_BYTES = 4;
const CUMULATIVE_VALUES = 0x40;
const PAGE_NUMBER_BITS = 0x3f;

/** Each field starts with its number, and its header ends with its length. */
function splitFields(body: Buffer, headerBytes: number, lengthBytes: number): Fields {
  const fields: Fields = new Map();
  for (let at = 0; at + headerBytes <= body.length;) {
    const start = at + headerBytes;
    const end = start + body.readUIntBE(start - lengthBytes, lengthBytes);
    if (end > body.length) break;
    if (end > start) fields.set(body.readUInt16BE(at), body.subarray(start, end));
    at = end;
  }
  return fields;
}

async function logPageBody(ask: AskScsi, page: number): Promise<Buffer | undefined> {
  const command = [0x4d, 0, CUMULATIVE_VALUES | page, 0, 0, 0, 0, ...bigEndian(ANSWER_BYTES, 2), 0];
  const { data } = await ask(command, ANSWER_BYTES);
  if (!data || data.length < HEADER_BYTES || (data.readUInt8(0) & PAGE_NUMBER_BITS) !== page) return undefined;
  return data.subarray(HEADER_BYTES, HEADER_BYTES + data.readUInt16BE(2));
}

export async function listLogPages(ask: AskScsi): Promise<number[]> {
  return [...((await logPageBody(ask, 0)) ?? [])];
}

/** Returns undefined if the drive does not have the page. */
export async function readLogPage(ask: AskScsi, page: number): Promise<Fields | undefined> {
  const body = await logPageBody(ask, page);
  return body && splitFields(body, 4, 1);
}

export const ATTRIBUTE = { remaining: 0x0000, maximum: 0x0001, loads: 0x0003, serial: 0x0401 };

/** Returns no fields if the drive cannot read the cartridge's memory. */
export async function readCartridgeMemory(ask: AskScsi): Promise<Fields> {
  const command = [0x8c, 0, 0, 0, 0, 0, 0, 0, 0, 0, ...bigEndian(ANSWER_BYTES, 4), 0, 0];
  const { data } = await ask(command, ANSWER_BYTES);
  if (!data || data.length < HEADER_BYTES) return new Map();
  return splitFields(data.subarray(HEADER_BYTES, HEADER_BYTES + data.readUInt32BE(0)), 5, 2);
}

export interface CartridgeIdentity {
  serial: string;
  loads?: number | undefined;
}

/** Returns undefined if the memory has no serial number. */
export function identityIn(memory: Fields): CartridgeIdentity | undefined {
  const serial = scsiText(memory.get(ATTRIBUTE.serial) ?? Buffer.alloc(0));
  return serial ? { serial, loads: numberIn(memory, ATTRIBUTE.loads) } : undefined;
}

/** Widths vary from drive to drive. A value that is too large to be a count stands for "unknown". */
export function numberIn(fields: Fields | undefined, field: number): number | undefined {
  const bytes = fields?.get(field);
  const value = bytes && Number(`0x${bytes.toString('hex')}`);
  return Number.isSafeInteger(value) ? value : undefined;
}
