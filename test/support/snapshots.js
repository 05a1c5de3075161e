export const SNAPSHOT_HEAD = 'GNU tar-1.34-2\n';

const START_TIME = ['-9223372036854775808', '999999999'];
/** On NFS, then the time in two fields, the device, the inode and the name. */
const FOLDER = ['1', '9223372036854775807', '1', '18446744073709551615', '9007199254740993', 'd\xff'];
const LISTING = ['Ya', 'Db', '', '', ''];

/** A snapshot with numbers that need all 64 bits, and a name that is not UTF-8. */
export const EXTREME_SNAPSHOT = Buffer.from(
  SNAPSHOT_HEAD + [...START_TIME, ...FOLDER, ...LISTING].join('\0'),
  'latin1',
);
