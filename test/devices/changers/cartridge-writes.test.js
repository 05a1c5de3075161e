import ava from 'ava';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ANY_CARTRIDGE, CartridgeWrites } from '../../../dist/devices/changers/cartridge-writes.js';
import { WriteRecorder } from '../../../dist/devices/changers/write-recorder.js';
import { tempFolder } from '../../support/folders.js';
import { withClock } from '../../support/mishaps/world.js';

const test = ava.serial;
const HOUR = 3_600_000;

function library() {
  const folder = tempFolder();
  const writes = new CartridgeWrites({ folder, isFallback: false });
  const recorder = (writer = 'user ann', barcode = 'A1') => new WriteRecorder(writes, writer, async () => barcode);
  const hoursAhead = () => Math.round((writes.lastWriteOf('A1').at - Date.now()) / HOUR) || 0;
  return { folder, writes, recorder, hoursAhead };
}

test('the note of a writer that never finished covers what it may have written since', async (t) => {
  const { recorder, hoursAhead } = library();
  const writer = recorder();
  await writer.beforeChange(true);
  t.is(hoursAhead(), 1);
  await withClock(5 * HOUR, () => writer.finish());
  t.is(hoursAhead(), 5);
});

test('a cartridge counts as emptied only until the next write', async (t) => {
  const { writes, recorder } = library();
  const writer = recorder();
  await writer.beforeChange(true);
  await writer.afterEmptying();
  t.true(writes.lastWriteOf('A1').emptied);
  await writer.beforeChange(false);
  t.like(writes.lastWriteOf('A1'), { by: 'user ann', emptied: undefined });
  await recorder('user bob').beforeChange(false);
  t.is(writes.lastWriteOf('A1').by, null);
});

test('a write while the robot is out of order counts for every cartridge', async (t) => {
  const { writes, recorder, hoursAhead } = library();
  const known = recorder();
  const unknown = recorder('user ann', ANY_CARTRIDGE);
  await known.beforeChange(true);
  await known.afterEmptying();
  await known.finish();
  await withClock(7 * HOUR, () => unknown.beforeChange(false).then(() => unknown.finish()));
  t.is(hoursAhead(), 7);
  t.is(writes.lastWriteOf('A1').emptied, undefined);
});

test("a damaged note, and one in an account's own folder, count as none", async (t) => {
  const { folder, writes, recorder } = library();
  await recorder().beforeChange(true);
  t.is(new CartridgeWrites({ folder, isFallback: true }).lastWriteOf('A1'), undefined);
  writeFileSync(join(folder, 'written/A1.json'), '{');
  t.is(writes.lastWriteOf('A1'), undefined);
  await recorder().beforeChange(false);
  t.is(writes.lastWriteOf('A1').by, null);
});
