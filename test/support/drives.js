import { startServer } from 'tapewire/server';
import { BucketStore } from '../../dist/devices/bucket/bucket-store.js';
import { DataFolder } from '../../dist/devices/virtual/data-folder.js';
import { changeTape } from '../../dist/devices/virtual/tape-library.js';
import { tempFolder } from './folders.js';
import { stepPlayer } from './scenarios.js';

/** A player on a blank virtual tape, sized as the guest's tapes are. With `store`, the tape is in that bucket. */
export async function virtualPlayer(tape = {}, store = undefined) {
  const { capacity = 64 << 20, reserve = 512 << 10, writeProtected = false } = tape;
  const data = tempFolder();
  const server = await startServer({ data, store, tcp: '127.0.0.1:0', auth: false, capacity, reserve });
  await changeTape(store ? new BucketStore(store) : new DataFolder(data), 'tape0', { writeProtected });
  const player = stepPlayer(Number(new URL(server.urls.tcp).port), { rewind: '/dev/rmt0', norewind: '/dev/nrmt0' });
  return { play: player.play, end: () => player.end().then(server.close) };
}
