// Some programs report success once their last record is answered: a compressing GNU tar does not wait for its close,
// and dump takes no notice if that fails. The protocol does not say which record is the last, but its bytes may.

/** gzip, compress, bzip2, xz, lzma, zstd, lzip and lzop. */
const COMPRESSED_STARTS = ['1f8b', '1f9d', '425a68', 'fd377a585a', '5d0000', '28b52ffd', '4c5a4950', '894c5a4f'];
const LONGEST_START = 5;
/** tar fills the last record with zeros. Fewer than these would end too many other records. */
const PADDING_BYTES = 4;

/** dump fills its last record with headers of the type TS_END. */
const DUMP_HEADER = { bytes: 1024, endType: 5, magicAt: 24, magics: [60012, 0x19540119] };

function startsCompressedStream(record: Uint8Array): boolean {
  const start = Buffer.from(record.subarray(0, LONGEST_START)).toString('hex');
  return COMPRESSED_STARTS.some((known) => start.startsWith(known));
}

function isPadded(record: Uint8Array): boolean {
  return record.subarray(-PADDING_BYTES).every((byte) => byte === 0);
}

function endsDump(record: Uint8Array): boolean {
  const { bytes, endType, magicAt, magics } = DUMP_HEADER;
  if (record.length < bytes) return false;
  const header = new DataView(record.buffer, record.byteOffset + record.length - bytes, bytes);
  return [true, false].some(
    (isLittleEndian) =>
      header.getUint32(0, isLittleEndian) === endType && magics.includes(header.getUint32(magicAt, isLittleEndian)),
  );
}

export class LastRecordWatch {
  private isCompressed = false;

  /** Takes every run of records that is written. A wrong yes costs a commit. */
  mayEndArchive(records: Uint8Array[], { startsFile }: { startsFile: boolean }): boolean {
    const first = records[0];
    const last = records.at(-1);
    if (!first || !last) return false;
    if (startsFile) this.isCompressed = startsCompressedStream(first);
    return this.isCompressed ? isPadded(last) : endsDump(last);
  }
}
