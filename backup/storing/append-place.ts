import { isLtfs, LTFS_REFUSAL } from '../../shared/device/ltfs.js';
import { wrongVolume } from '../../archive/volumes/volume-changer.js';
import type { MountedTape } from '../tapes/mounted-tape.js';

async function countFiles(tape: MountedTape): Promise<number> {
  await tape.rewind();
  let files = 0;
  while ((await tape.passFile()) === 'there') files++;
  return files;
}

/** LTFS expects its index to be the last thing on the tape, so even an append would harm it. It moves the head. */
export async function refuseLtfs(tape: MountedTape, address: string): Promise<void> {
  await tape.rewind();
  const { record } = await tape.readRecord();
  if (isLtfs(record)) throw wrongVolume(address, LTFS_REFUSAL);
}

/** Goes to the end of the data, and gives the number of the file that would start there, as far as the drive knows. */
export async function moveToEnd(tape: MountedTape, address: string): Promise<number> {
  const { device } = tape;
  tape.file = undefined;
  if ((await tape.move('eod', 1)) === 'damage') {
    throw wrongVolume(address, 'the tape is damaged, so nothing is added to it; "tapewire verify" says what is hurt');
  }
  // After a power loss the last file has no filemark, and the next archive would become part of it.
  const isUnended = (await tape.move('bsr', 1)) === 'there';
  await device.operate('eod');
  if (isUnended) await device.operate('weof');
  const { fileNumber } = await device.status();
  if (fileNumber >= 0) return fileNumber;
  const files = await countFiles(tape);
  await device.operate('eod');
  return files;
}
