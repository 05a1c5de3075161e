// A cartridge that is swapped under an open drive.
import test from 'ava';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openLibraryDrive } from '../../../dist/devices/changers/library-drive.js';
import { StNode } from '../../../dist/devices/real/st-node.js';
import { StThread } from '../../../dist/devices/real/st-thread.js';
import { LINUX_OPERATIONS } from '../../../dist/shared/device/linux-mtio.js';
import { tempFolder } from '../../support/folders.js';

const HAS_LEFT = { code: 'ESTALE', message: /taken out while the drive was open/ };
const FAILED = { values: [], code: 'EIO' };
const ONLINE = 0x01000000;
const NEW_CARTRIDGE = { values: [0, 6, 0x2800] };
const ILLEGAL = { values: [0, 5, 0x2000] };
const RECORD = Buffer.from('a');

/** Like st, it fails one command for a new cartridge, and writes a filemark at the close of a write. */
class ModelledThread {
  memory = Buffer.alloc(65536);
  written = [];
  loads = 0;
  hasMemory = true;

  constructor(folder) {
    this.folder = folder;
  }

  insert(barcode) {
    Object.assign(this, { barcode, hasAttention: this.isOpen, loads: this.loads + 1 });
    const drive = `Data Transfer Element 0:Full (Storage Element 1 Loaded):VolumeTag = ${barcode}`;
    const status = `Storage Changer sg3:1 Drives, 1 Slots\n${drive}\nStorage Element 1:Empty\n`;
    writeFileSync(join(this.folder, 'status'), status);
  }

  buffer = async () => this.memory;
  release() {}

  async call(request) {
    const { call, number } = request;
    if (call === 'open') this.isOpen = true;
    if (call === 'status') return { values: [0, 0, 0, ONLINE, 0, 0, 0] };
    if (call === 'scsi') return this.answer(request);
    if (number === LINUX_OPERATIONS.reset) this.owesMark = false;
    if (['open', 'start-blocking'].includes(call) || number === LINUX_OPERATIONS.reset) return { values: [0] };
    if (call === 'close' && !this.owesMark) return { values: [0] };
    return this.useTape(request);
  }

  useTape({ call, lengths = [0] }) {
    if (call === 'write') this.owesMark = true;
    if (this.takeAttention() || call === 'read') return FAILED;
    if (call === 'write' || call === 'close') {
      this.written.push(`${call === 'write' ? 'record' : 'mark'} ${this.barcode}`);
    }
    return { values: lengths };
  }

  takeAttention() {
    const { hasAttention } = this;
    this.hasAttention = false;
    return hasAttention;
  }

  answer({ path, command }) {
    if (path) return ILLEGAL;
    if (this.takeAttention()) return NEW_CARTRIDGE;
    if (command[0] !== 0x8c || !this.hasMemory) return ILLEGAL;
    const attributes = [0, 3, 0, 0, 1, this.loads, 4, 1, 1, 0, 1, this.barcode.charCodeAt(0)];
    this.memory.set([0, 0, 0, attributes.length, ...attributes]);
    return { values: [4 + attributes.length, 0, 0] };
  }
}

/** Opens a drive that has the cartridge A, and writes one record. */
async function driveInUse(t, habits = {}) {
  const folder = tempFolder();
  const model = Object.assign(new ModelledThread(folder), habits);
  const node = { path: '/dev/nst0', key: folder, identity: { vendor: '', model: '', serial: '' } };
  const { acquire } = StThread;
  const { at } = StNode;
  const { PATH } = process.env;
  t.teardown(() => {
    StThread.acquire = acquire;
    StNode.at = at;
    process.env.PATH = PATH;
  });
  StThread.acquire = () => model;
  StNode.at = () => node;
  process.env.PATH = `${folder}:${PATH}`;
  writeFileSync(join(folder, 'mtx'), '#!/bin/sh\ncat "$2"\n', { mode: 0o755 });
  model.insert('A');
  const robot = { changer: join(folder, 'status'), devices: [node.path] };
  const drive = await openLibraryDrive(node, robot, { access: 'read-write', overwrite: true }, { dataFolder: folder });
  await drive.write(RECORD);
  return { drive, model };
}

async function assertRefusesTape(t, { drive, model }) {
  await t.throwsAsync(drive.write(RECORD), HAS_LEFT);
  await t.throwsAsync(drive.operate('rewind'), HAS_LEFT);
  await t.throwsAsync(drive.write(RECORD), HAS_LEFT);
  await t.throwsAsync(drive.read(512), HAS_LEFT);
  await t.throwsAsync(drive.close(), HAS_LEFT);
  t.deepEqual(model.written, ['record A']);
}

for (const [witness, hasMemory] of [
  ["the cartridge's memory", true],
  ['the robot', false],
]) {
  test.serial(`${witness} keeps the filemark of a failed write off a swapped cartridge`, async (t) => {
    const { drive, model } = await driveInUse(t, { hasMemory });
    model.insert('B');
    await t.throwsAsync(drive.write(RECORD));
    await drive.close().catch(() => {});
    t.deepEqual(model.written, ['record A']);
  });

  test.serial(`${witness} ends the use of an open drive at a swap`, async (t) => {
    const used = await driveInUse(t, { hasMemory });
    used.model.insert('B');
    await assertRefusesTape(t, used);
  });

  test.serial(`${witness} refuses another cartridge after the drive's own eject`, async (t) => {
    const used = await driveInUse(t, { hasMemory });
    await used.drive.operate('offline');
    used.model.insert('B');
    used.model.takeAttention();
    await used.drive.operate('load');
    await assertRefusesTape(t, used);
  });

  test.serial(`${witness} lets the same cartridge go on after a failure and an eject`, async (t) => {
    const { drive, model } = await driveInUse(t, { hasMemory });
    await t.throwsAsync(drive.read(512), { code: 'EIO' });
    await drive.operate('offline');
    model.loads++;
    await drive.operate('load');
    await drive.write(RECORD);
    await drive.close();
    t.deepEqual(model.written, ['record A', 'record A', 'mark A']);
  });
}

test.serial('a cartridge that has been out and in again is not written at its start', async (t) => {
  const used = await driveInUse(t);
  used.model.insert('A');
  await assertRefusesTape(t, used);
});

test.serial('a swap that only another program was told of is found before a write that follows a motion', async (t) => {
  const used = await driveInUse(t);
  used.model.insert('B');
  used.model.takeAttention();
  await used.drive.operate('rewind');
  await assertRefusesTape(t, used);
});
