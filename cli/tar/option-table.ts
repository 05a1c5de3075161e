// GNU tar's spelling of the options that we take. The help is made from the same table.

/** Long names, short letter, the value's name (in brackets if it is optional), and help. */
type Row = readonly [names: readonly [string, ...string[]], letter: string, value: string, help: string];

// prettier-ignore
export const OPERATION_ROWS = [
  [['create'], 'c', '', 'write a new archive'],
  [['list'], 't', '', 'list the members'],
  [['extract', 'get'], 'x', '', 'restore files'],
  [['append'], 'r', '', 'add files to the end'],
  [['update'], 'u', '', 'add files that are newer than their copy'],
  [['concatenate', 'catenate'], 'A', '', 'add the members of other archives'],
  [['delete'], '', '', 'delete members; not on a tape'],
  [['compare', 'diff'], 'd', '', 'compare members with files'],
] as const satisfies Row[];

// prettier-ignore
const OPTION_ROWS = [
  [['file'], 'f', 'ADDRESS', 'the archive; - is a standard stream; TAPE by default'],
  [['directory'], 'C', 'DIR', 'work in DIR, for the names that follow'],
  [['verbose'], 'v', '', 'name each member; twice for details'],
  [['blocking-factor'], 'b', 'N', 'N blocks of 512 bytes to a record; found unaided on reading'],
  [['record-size'], '', 'SIZE', 'the same in bytes'],
  [['format'], 'H', 'FORMAT', 'gnu (default), pax or posix, ustar'],
  [['label'], 'V', 'TEXT', 'write a label, or match one as a pattern'],
  [['verify'], 'W', '', 'read each volume back'],
  [['multi-volume'], 'M', '', 'span volumes'],
  [['tape-length'], 'L', 'N', 'change the volume after N KiB; takes K, M, G, T'],
  [['info-script', 'new-volume-script'], 'F', 'COMMAND', 'run COMMAND to change the volume'],
  [['volno-file'], '', 'FILE', 'keep the volume number in FILE'],
  [['gzip', 'gunzip', 'ungzip'], 'z', '', 'compress with gzip; reading recognises all four'],
  [['bzip2'], 'j', '', 'compress with bzip2'],
  [['xz'], 'J', '', 'compress with xz'],
  [['zstd'], '', '', 'compress with zstd'],
  [['use-compress-program'], 'I', 'COMMAND', 'compress with COMMAND, which must take -d'],
  [['listed-incremental'], 'g', 'FILE', 'store what changed since this snapshot; a restore deletes files'],
  [['incremental'], 'G', '', 'the same without a snapshot'],
  [['level'], '', '0', 'start the snapshot afresh'],
  [['files-from'], 'T', 'FILE', 'take names from FILE, one to a line'],
  [['null'], '', '', 'later -T lists end each name with NUL'],
  [['exclude'], '', 'PATTERN', 'leave out what matches'],
  [['exclude-from'], 'X', 'FILE', 'take such patterns from FILE'],
  [['wildcards'], '', '', "take members' names for patterns"],
  [['newer', 'after-date'], 'N', 'DATE', 'only files changed since DATE, or since ./FILE'],
  [['one-file-system'], '', '', 'stay in the file system of each name'],
  [['dereference'], 'h', '', 'store what symbolic links lead to'],
  [['sparse'], 'S', '', 'store holes as holes'],
  [['xattrs'], '', '', 'store extended attributes, as --format=pax does'],
  [['no-xattrs'], '', '', 'neither store nor restore them'],
  [['numeric-owner'], '', '', 'use numbers for users and groups'],
  [['absolute-names'], 'P', '', 'keep a leading / and .. in names'],
  [['strip-components'], '', 'N', 'drop N leading components on restoring'],
  [['to-stdout'], 'O', '', "write the files' content to standard output"],
  [['preserve-permissions', 'same-permissions'], 'p', '', 'restore modes with no umask'],
  [['keep-old-files'], 'k', '', 'replace no file'],
  [['ignore-zeros'], 'i', '', 'read on after end blocks'],
  [['totals'], '', '', 'print the bytes and the rate at the end'],
  [['checkpoint'], '', '[N]', 'report every N records (default 10)'],
  [['checkpoint-action'], '', 'exec=COMMAND', 'run COMMAND at each checkpoint'],
  [['force-local'], '', '', 'take a name with a colon for a local file'],
  [['rsh-command'], '', 'PROGRAM', 'use PROGRAM in place of ssh'],
  [['rmt-command'], '', 'COMMAND', 'the server program on the far side'],
  [['dialect'], '', 'NAME', "a stock server's system, when it cannot be told"],
  [['write-behind'], '', '', "keep writes in flight to a stock server's tape too"],
  [['window'], '', 'SIZE', 'fix the bytes in flight (default: 8M to 64M)'],
  [['show-snapshot-field-ranges'], '', '', "print the ranges of a snapshot's fields"],
  [['help'], '?', '', 'print this text'],
  [['version'], '', '', 'print the version'],
] as const satisfies Row[];

export type Operation = (typeof OPERATION_ROWS)[number][0][0];
export type OptionName = Operation | (typeof OPTION_ROWS)[number][0][0];

export const ALL_ROWS: readonly Row[] = [...OPERATION_ROWS, ...OPTION_ROWS];

function valueSpelling(valueName: string): string {
  if (valueName === '') return '';
  return valueName.startsWith('[') ? `[=${valueName.slice(1)}` : `=${valueName}`;
}

function helpLine([[name], letter, valueName, help]: Row): string {
  const short = letter ? `-${letter},` : '   ';
  const spelling = `${short} --${name}${valueSpelling(valueName)}`;
  return `  ${spelling.padEnd(37)} ${help}`;
}

export function tarHelp(): string[] {
  return [
    'Usage: tapewire tar OPERATION [OPTION...] [NAME...]',
    '',
    ...OPERATION_ROWS.map(helpLine),
    '',
    ...OPTION_ROWS.map(helpLine),
    '',
    'Exit status: 0 all is exact; 1 files differ or changed while being read; 2 something failed.',
    '',
    'Examples:',
    '  tapewire tar -cvf vault:/dev/nst0 -b 512 /home',
    '  tapewire tar -xf vault:/dev/nst0 -C /tmp/restore home/me',
    '  tapewire tar -c -g home.snar -f vault:/backups/monday.tar /home',
  ];
}
