const INDEX_START_BYTES = 512;

export const LTFS_REFUSAL = 'the tape is an LTFS volume, so nothing is added to it; load another';

/** Whether a file's first record is an LTFS label or index. Anything added to such a tape damages the LTFS volume. */
export function isLtfs(bytes: Buffer): boolean {
  const start = bytes.toString('latin1', 0, INDEX_START_BYTES);
  const isLabel = start.startsWith('VOL1') && start.startsWith('LTFS', 24);
  return isLabel || (start.startsWith('<?xml') && start.includes('<ltfs'));
}
