// The tell and seek operations. The st driver asks for device-specific block numbers, which LTO drives refuse.
import { LOGICAL_BLOCKS_CURE, withCause } from '../../shared/device/failure-causes.js';
import { hasCode, TapeError, toTapeError } from '../../shared/system/errors.js';
import type { StHandle } from './st-handle.js';

/** The counts of `setdrvbuffer` that set and clear the driver's option `scsi2logical`. */
const SET_LOGICAL = 0x30000800;
const CLEAR_LOGICAL = 0x40000800;
const READ_POSITION = [0x34, 0, 0, 0, 0, 0, 0, 0, 0, 0];
const POSITION_BYTES = 20;
/** In the first byte of the answer: the position is unknown, or has too many bits. */
const NO_POSITION_BITS = 0x06;

/** The head's block number, and which of the two could report it. */
interface Position {
  block: number;
  source: 'driver' | 'drive';
}

const orUndefined = (): undefined => undefined;

/** Root may switch the driver to logical numbers. The option stays set, for other programs too, only if it helps. */
async function tellWithLogicalNumbers(handle: StHandle): Promise<number | undefined> {
  try {
    await handle.operate('setdrvbuffer', SET_LOGICAL);
  } catch {
    return undefined;
  }
  const block = await handle.tell().catch(orUndefined);
  if (block === undefined) await handle.operate('setdrvbuffer', CLEAR_LOGICAL).catch(orUndefined);
  return block;
}

async function tellFromDrive(handle: StHandle): Promise<number | undefined> {
  const answer = await handle.askScsi(READ_POSITION, POSITION_BYTES).catch(orUndefined);
  const data = answer?.data;
  if (!data || data.length < POSITION_BYTES || data.readUInt8(0) & NO_POSITION_BITS) return undefined;
  return data.readUInt32BE(4);
}

function refusedNumbers({ node }: StHandle): TapeError {
  const access = `let this user read and write ${node.genericPath ?? "the drive's /dev/sg node"}`;
  const cure = LOGICAL_BLOCKS_CURE.replace('DRIVE', node.path);
  return new TapeError('EIO', `the drive refuses the driver's block numbers, as LTO drives do; ${cure}, or ${access}`);
}

async function findPosition(handle: StHandle): Promise<Position> {
  try {
    return { block: await handle.tell(), source: 'driver' };
  } catch (cause) {
    const error = await withCause(toTapeError(cause), { call: 'tell' }, handle);
    const { flags } = await handle.status();
    if (error.code !== 'EIO' || !flags.includes('ONLINE')) throw error;
  }
  const logical = handle.node.hasLogicalBlocks ? undefined : await tellWithLogicalNumbers(handle);
  if (logical !== undefined) return { block: logical, source: 'driver' };
  const asked = await tellFromDrive(handle);
  if (asked !== undefined) return { block: asked, source: 'drive' };
  throw refusedNumbers(handle);
}

export async function tellBlock(handle: StHandle): Promise<number> {
  const { block } = await findPosition(handle);
  return block;
}

const beyondTheData = (): TapeError =>
  new TapeError('EIO', 'the head reached the end of the data, or damage, before that block; use a smaller number');

/** A drive must not be moved behind the driver's back, so this goes file by file, and asks after each. */
async function spaceToBlock(handle: StHandle, block: number): Promise<void> {
  // Like a seek, a rewind writes the filemark that is owed.
  await handle.operate('rewind');
  for (let at = 0; at < block;) {
    await handle.operate('fsr', block - at).catch((error: unknown) => {
      if (!hasCode(error, 'EIO')) throw error;
    });
    const reached = await tellFromDrive(handle);
    if (reached === undefined || reached <= at) throw beyondTheData();
    at = reached;
  }
}

export async function seekBlock(handle: StHandle, block: number): Promise<void> {
  const position = await findPosition(handle).catch(async (error: unknown) => {
    if (!hasCode(error, 'ESTALE')) throw error;
    // A seek is one of the ways to regain a position that was lost.
    await handle.operate('rewind');
    return findPosition(handle);
  });
  if (position.source === 'drive') return spaceToBlock(handle, block);
  await handle.operate('seek', block).catch((error: unknown) => {
    throw hasCode(error, 'EIO') ? beyondTheData() : error;
  });
}
