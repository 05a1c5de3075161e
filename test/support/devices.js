import { openDevice } from 'tapewire';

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
