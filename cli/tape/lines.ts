// What `tapewire tape list` and `tapewire tape map` print.
import type { TapeFile } from '../../archive/map/tape-map.js';
import { SERVER_OWNER } from '../../devices/tape-user.js';
import type { ListedTape } from '../../shared/device/changer.js';
import { formatSize } from '../../shared/text/sizes.js';
import { table } from '../table.js';

function driveText({ drive, loaded, borrowed }: ListedTape): string {
  if (drive === null) return '-';
  if (borrowed) return `${drive} (borrowed)`;
  return loaded ? String(drive) : `${drive} (waiting)`;
}

function protectionText({ writeProtected, appendOnly }: ListedTape): string {
  if (writeProtected) return 'write-protected';
  return appendOnly ? 'append-only' : '-';
}

function noLimitText({ inBucket }: ListedTape): string {
  return inBucket ? 'no limit' : 'the disk';
}

function virtualTapeRow(tape: ListedTape): string[] {
  const { name, imageBytes = 0, capacity = null, problem } = tape;
  const limit = capacity === null ? noLimitText(tape) : formatSize(capacity);
  return [name, formatSize(imageBytes), limit, driveText(tape), problem ?? protectionText(tape)];
}

function cartridgeRow(tape: ListedTape): (string | number)[] {
  const notes = [
    tape.stackPosition === 0 && 'in this drive',
    tape.mailSlot && 'mail slot',
    tape.cleaning && 'cleaning cartridge',
  ];
  return [tape.name, tape.slot ?? '-', driveText(tape), notes.filter(Boolean).join(', ')];
}

function recyclingText({ recycling, imageBytes }: ListedTape): string {
  if (!recycling || imageBytes === 0) return '-';
  if (recycling.isAllowed) return 'now';
  return recycling.from === undefined ? 'no' : `from ${recycling.from}`;
}

export function listLines(tapes: ListedTape[]): string[] {
  const [first] = tapes;
  if (!first) {
    return ['There are no tapes. Make one with "tapewire tape create NAME", or put cartridges into the library.'];
  }
  const rows =
    first.imageBytes === undefined
      ? [['TAPE', 'SLOT', 'DRIVE', 'NOTES'], ...tapes.map(cartridgeRow)]
      : [['TAPE', 'SIZE', 'CAPACITY', 'DRIVE', 'PROTECTION'], ...tapes.map(virtualTapeRow)];
  const hasUsers = tapes.some(({ owner }) => owner && owner !== SERVER_OWNER);
  const recycles = tapes.some(({ recycling }) => recycling && (recycling.isAllowed || recycling.from !== undefined));
  const columns = [
    ...(hasUsers ? [['OWNER', ...tapes.map(({ owner }) => owner ?? '-')]] : []),
    ...(recycles ? [['RECYCLABLE', ...tapes.map(recyclingText)]] : []),
  ];
  return table(rows.map((row, index) => [...row, ...columns.map((column) => column[index] ?? '')]));
}

function fileRow({ file, records, recordSize, label, content, fault, reason }: TapeFile): (string | number)[] {
  const notes = [content, reason ? `${fault}: ${reason}` : fault].filter(Boolean).map((note) => `(${note})`);
  return [file, records ?? '?', recordSize, [label, ...notes].filter(Boolean).join(' ')];
}

export function mapLines(files: TapeFile[]): string[] {
  if (files.length === 0) return ['The tape is blank.'];
  return table([['FILE', 'RECORDS', 'RECORD SIZE', 'LABEL'], ...files.map(fileRow)]);
}
