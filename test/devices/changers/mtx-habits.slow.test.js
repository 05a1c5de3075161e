// Where mtx's numbers and words differ from what the library has said.
import test from 'ava';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  checkSlotIsFree,
  homeSlotFor,
  listCartridges,
  uniqueBarcodeOf,
} from '../../../dist/devices/changers/cartridges.js';
import { readDriveIdentifiers } from '../../../dist/devices/changers/drive-identifiers.js';
import { LendingChanger } from '../../../dist/devices/changers/lending-changer.js';
import { LoanFile } from '../../../dist/devices/changers/loan-file.js';
import { describeFailure, parseStatus } from '../../../dist/devices/changers/mtx-output.js';
import { Robot } from '../../../dist/devices/changers/robot.js';
import { withTrueSources } from '../../../dist/devices/changers/source-slots.js';
import { StThread } from '../../../dist/devices/real/st-thread.js';
import { tempFolder } from '../../support/folders.js';

/** Each drive and slot is the rest of its line. */
function statusOf(drives, slots, mailSlots = 0) {
  return parseStatus(
    [
      `  Storage Changer /dev/sg3:${drives.length} Drives, ${slots.length} Slots ( ${mailSlots} Import/Export )`,
      ...drives.map((rest, index) => `Data Transfer Element ${index}:${rest}`),
      ...slots.map((rest, index) => `      Storage Element ${index + 1}${rest}`),
    ].join('\n'),
  );
}
const from = (slot, tag) => `Full (Storage Element ${slot} Loaded)${tag ? `:VolumeTag = ${tag}` : ''}`;
const EMPTY = ':Empty';

test('a bay that is not installed has no number', async (t) => {
  const bay = (serial) => {
    const bytes = Buffer.alloc(32);
    if (!serial) return bytes.fill(Buffer.of(0x83, 0x04), 4, 6);
    bytes.set([0x80, 0x04, 0x02, 2, 1, 0, serial.length, ...Buffer.from(serial)], 9);
    return bytes;
  };
  const elements = Buffer.concat([
    Buffer.of(1, 0, 0, 3, 0, 0, 0, 104, 4, 0, 0, 32, 0, 0, 0, 96),
    bay(),
    bay('ONE'),
    bay('TWO'),
  ]);
  const addresses = Buffer.alloc(24).fill(4, 10, 11);
  const memory = Buffer.alloc(65536);
  const { acquire } = StThread;
  t.teardown(() => Object.assign(StThread, { acquire }));
  const call = async ({ command }) => ({ values: [(command[0] === 0x1a ? addresses : elements).copy(memory), 0, 0] });
  StThread.acquire = () => ({ buffer: async () => memory, call, release() {} });
  const identifiers = await readDriveIdentifiers('changer');
  const robot = new Robot({ changer: '/dev/sg3', devices: [] });
  const node = { path: '/dev/nst0', identity: { vendor: '', model: '', serial: 'ONE' } };
  t.is(robot.findDrive(node, statusOf(['Empty', 'Empty'], [EMPTY]), identifiers).drive, 0);
  t.is(identifiers[0].source, 3);
  t.throws(() => robot.findDrive(node, statusOf(['Empty', 'Empty', 'Empty'], [EMPTY]), identifiers), {
    message: /does not say which/,
  });
});

for (const [line, advice] of [
  ['Source Element Address 1002 is Empty', /come from is empty; run "mtx inventory"/],
  ['Data Transfer Element 0 is Empty', /come from is empty/],
  ['Destination Element Address 1002 is Already Full', /go to is full; run "mtx inventory"/],
  ['Storage Element 3 is Already Full', /go to is full/],
  ['Drive 0 Full (Storage Element 2 loaded)', /go to is full/],
  ['Drive needs offline before move', /mt offline/],
  ['Cleaning Cartridge Installed and Ejected', /is a cleaning cartridge/],
  ["Invalid <storage-element-number> argument '9' to 'load' command", /lost a magazine/],
  ['no Storage Elements reported', /has no magazine/],
]) {
  test(`"${line}" gets its own advice`, (t) => {
    t.regex(describeFailure(`${line}\n`), advice);
  });
}

test('the places of slots that are not installed are no slots', (t) => {
  const inventory = statusOf(['Full (Unknown Storage Element Loaded)'], [':Full ', EMPTY, ' IMPORT/EXPORT:Empty'], 2);
  t.deepEqual(
    inventory.slots.map(({ slot }) => slot),
    [1, 3],
  );
  t.throws(() => homeSlotFor(inventory.drives[0], inventory), { message: /no free slot/ });
});

test('barcodes that differ behind a colon are not taken for one', (t) => {
  const { slots } = statusOf(['Empty'], [':Full :VolumeTag=A:1  ', ':Full :VolumeTag=A:2  :AlternateVolumeTag=B']);
  t.deepEqual(
    slots.map(({ barcode }) => barcode),
    ['A:1', 'A:2'],
  );
});

test('a barcode that two cartridges have does not name the one in the drive', (t) => {
  const inventory = statusOf([from(1, 'TWIN')], [EMPTY, ':Full :VolumeTag=TWIN']);
  t.throws(() => uniqueBarcodeOf(inventory.drives[0], inventory), { message: /two cartridges/ });
});

for (const [title, drives, evidence, sources] of [
  ['a noted load beats what mtx may have made up', [from(1)], { lastLoads: [{ slot: 4 }] }, [4]],
  ['a source that mtx would not make up beats the note', [from(2)], { lastLoads: [{ slot: 4 }] }, [2]],
  ['a source that the library confirms beats the note', [from(1)], { lastLoads: [{ slot: 4 }], reported: [1] }, [1]],
  ['a note is void once its slot is full', [from(1)], { lastLoads: [{ slot: 3 }] }, [1]],
  ['a note is void for another cartridge', [from(1, 'A')], { lastLoads: [{ slot: 4, barcode: 'B' }] }, [1]],
  ["a made-up source yields to another drive's own", [from(1), from(1)], { reported: [undefined, 1] }, [2, 1]],
]) {
  test(title, (t) => {
    const printed = statusOf(drives, [EMPTY, EMPTY, ':Full ', EMPTY]);
    const inventory = withTrueSources(printed, { reported: [], lastLoads: [], ...evidence });
    t.deepEqual(
      inventory.drives.map(({ source }) => source),
      sources,
    );
  });
}

test('no cartridge goes into the slot that names the cartridge of another drive', (t) => {
  const inventory = statusOf(['Full (Unknown Storage Element Loaded):VolumeTag = A', from(1)], [EMPTY]);
  t.throws(() => homeSlotFor(inventory.drives[0], inventory), { message: /no free slot/ });
  t.throws(() => checkSlotIsFree(1, inventory.drives[0], inventory), { message: /kept for the cartridge in drive 1/ });
});

test("the last release's loan is given back, though mtx now gives the borrowed cartridge another slot", async (t) => {
  const folder = tempFolder();
  mkdirSync(join(folder, 'loans'));
  writeFileSync(
    join(folder, 'loans/st-1.json'),
    '{"version":1,"held":["slot-2"],"wasAtStart":true,"lent":["slot-3"]}\n',
  );
  const changes = [];
  const inner = {
    list: async () => listCartridges(statusOf([from(1)], [EMPTY, ':Full ', EMPTY]), 0),
    change: async (change) => changes.push(change),
  };
  const changer = new LendingChanger(inner, LoanFile.ofRealDrive(folder, 'st-1'), { turnLock: () => undefined });
  t.like(await changer.list(), [{ name: 'slot-1', borrowed: true }]);
  await changer.change({ action: 'give-back' });
  t.like(changes, [{ action: 'load', names: ['slot-2'] }]);
});
