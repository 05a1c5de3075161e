import { openDevice } from 'tapewire';
import { MountedTape } from '../../dist/archive/drive/mounted-tape.js';
import { mapTape as mapMounted } from '../../dist/archive/map/tape-map.js';

/** Opens a device for the length of `action`. */
export async function withDevice(address, options, action) {
  const device = await openDevice(address, options);
  try {
    return await action(device);
  } finally {
    await device.close();
  }
}

export async function openAndClose(address, options) {
  const device = await openDevice(address, options);
  await device.close();
}

/** Every way to change a tape at its head. */
export const TAPE_CHANGES = [
  (device) => device.write(Buffer.from('x')),
  (device) => device.operate('weof'),
  (device) => device.operate('erase'),
];

const NAMELESS = { tapeName: async () => undefined, tapeId: async () => undefined };
const callsOf = (device) =>
  Object.fromEntries(['read', 'operate', 'status', 'tell'].map((call) => [call, device[call].bind(device)]));

/** Maps the tape in an open device. */
export const mapTape = async (device, onNotice) =>
  mapMounted(await MountedTape.on({ ...NAMELESS, ...callsOf(device) }), onNotice);
