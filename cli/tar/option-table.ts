// GNU tar's spelling of the options that we take, in the groups of the help. options/ reads their values.

/**
 * Long names, short letter, the value's name (in brackets if it is optional), and help.
 * A row without help is a form of the row before it, and shares its line.
 */
export type Row = readonly [names: readonly [string, ...string[]], letter: string, value: string, help: string];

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
  [['test-label'], '', '', 'print the label, or compare it with the names'],
] as const satisfies Row[];

// prettier-ignore
const MEDIA = [
  [['file'], 'f', 'ADDRESS', 'the archive; - is a standard stream; TAPE by default'],
  [['blocking-factor'], 'b', 'N', 'N blocks of 512 bytes to a record; reading detects it'],
  [['record-size'], '', 'SIZE', 'the same in bytes'],
  [['read-full-records'], 'B', '', 'accepted; short records are always joined'],
  [['seek'], 'n', '', 'accepted; seeking is used where it works'],
  [['no-seek'], '', '', ''],
  [['ignore-zeros'], 'i', '', 'read on after end blocks'],
  [['label'], 'V', 'TEXT', 'write a label, or match one as a pattern'],
  [['multi-volume'], 'M', '', 'span volumes'],
  [['tape-length'], 'L', 'N', 'change the volume after N KiB; takes K, M, G, T'],
  [['info-script', 'new-volume-script'], 'F', 'COMMAND', 'run COMMAND to change the volume'],
  [['volno-file'], '', 'FILE', 'keep the volume number in FILE'],
  [['restrict'], '', '', 'offer no shell at the prompt for a volume'],
] as const satisfies Row[];

// prettier-ignore
const REMOTE = [
  [['force-local'], '', '', 'take a name with a colon for a local file'],
  [['rsh-command'], '', 'PROGRAM', 'use PROGRAM in place of ssh'],
  [['rmt-command'], '', 'COMMAND', 'start this rmt program on the other machine'],
  [['dialect'], '', 'NAME', "the other machine's system, if its rmt is not recognised"],
  [['write-behind'], '', '', "do not wait for each record, even if the rmt is not Tapewire's"],
  [['window'], '', 'SIZE', 'how many bytes may be on their way (default: 8M to 64M)'],
] as const satisfies Row[];

// prettier-ignore
const NAMES = [
  [['directory'], 'C', 'DIR', 'work in DIR, for the names that follow'],
  [['add-file'], '', 'NAME', 'a name, which may start with a dash'],
  [['files-from'], 'T', 'FILE', 'take names from FILE, one to a line'],
  [['null'], '', '', 'later -T lists end each name with NUL'],
  [['no-null'], '', '', ''],
  [['verbatim-files-from'], '', '', 'accepted; names are always taken as they stand'],
  [['no-unquote'], '', '', ''],
  [['recursion'], '', '', 'whether the names that follow include what is in them'],
  [['no-recursion'], '', '', ''],
  [['wildcards'], '', '', 'whether the names and exclusions that follow are patterns'],
  [['no-wildcards'], '', '', ''],
  [['anchored'], '', '', 'whether they match only from the start of a name'],
  [['no-anchored'], '', '', ''],
  [['ignore-case'], '', '', 'whether they match in any case'],
  [['no-ignore-case'], '', '', ''],
  [['wildcards-match-slash'], '', '', 'whether their * and ? match a slash'],
  [['no-wildcards-match-slash'], '', '', ''],
] as const satisfies Row[];

// prettier-ignore
const CHOOSING = [
  [['exclude'], '', 'PATTERN', 'leave out what matches'],
  [['exclude-from'], 'X', 'FILE', 'take such patterns from FILE'],
  [['exclude-vcs'], '', '', 'leave out .git and its like'],
  [['exclude-vcs-ignores'], '', '', 'leave out what .gitignore and its like name'],
  [['exclude-ignore'], '', 'FILE', "leave out what a folder's FILE names in that folder"],
  [['exclude-ignore-recursive'], '', 'FILE', 'the same, in the folders below it too'],
  [['exclude-backups'], '', '', "leave out editors' backups and locks"],
  [['exclude-tag'], '', 'FILE', 'of a folder that contains FILE, store only FILE'],
  [['exclude-tag-under'], '', 'FILE', 'store such a folder empty'],
  [['exclude-tag-all'], '', 'FILE', 'leave such a folder out'],
  [['exclude-caches'], '', '', "the same three for a cache's CACHEDIR.TAG"],
  [['exclude-caches-under'], '', '', ''],
  [['exclude-caches-all'], '', '', ''],
  [['newer', 'after-date'], 'N', 'DATE', 'only files changed since DATE, or since ./FILE'],
  [['newer-mtime'], '', 'DATE', 'the same, by their content alone'],
  [['one-file-system'], '', '', 'stay in the file system of each name'],
  [['starting-file'], 'K', 'NAME', 'start reading at this member'],
  [['occurrence'], '', '[N]', 'take only the Nth member of each name (default 1)'],
  [['same-order', 'preserve-order'], 's', '', 'accepted; names may be in any order'],
] as const satisfies Row[];

// prettier-ignore
const STORING = [
  [['dereference'], 'h', '', 'store what symbolic links lead to; with --overwrite, write through them'],
  [['hard-dereference'], '', '', 'store each hard link with its data'],
  [['check-links'], 'l', '', 'name the files of which not all hard links are stored'],
  [['sparse'], 'S', '', 'store holes as holes'],
  [['hole-detection'], '', 'METHOD', 'the same; find them by seek (default), or raw by reading'],
  [['sparse-version'], '', 'VERSION', "the same; use pax's form 0.0, 0.1 or 1.0 (default)"],
  [['sort'], '', 'ORDER', 'name (default), inode or none'],
  [['owner'], '', 'NAME[:ID]', 'store this owner for every file'],
  [['group'], '', 'NAME[:ID]', 'store this group'],
  [['owner-map'], '', 'FILE', 'replace owners by the lines of FILE: OLD NEW[:ID]'],
  [['group-map'], '', 'FILE', 'the same for groups'],
  [['mode'], '', 'CHANGES', 'change the stored modes, as chmod would'],
  [['mtime'], '', 'DATE', 'store this time, or that of ./FILE'],
  [['clamp-mtime'], '', '', 'store it only for files that are newer'],
  [['atime-preserve'], '', '[METHOD]', 'leave access times as they are'],
  [['ignore-failed-read'], '', '', 'only warn of files that cannot be read'],
  [['verify'], 'W', '', 'read each volume back, and name files that have changed since'],
  [['remove-files'], '', '', 'remove the files once the whole archive is stored'],
] as const satisfies Row[];

// prettier-ignore
const RESTORING = [
  [['keep-old-files'], 'k', '', 'replace no file, and call each an error'],
  [['skip-old-files'], '', '', 'replace no file'],
  [['keep-newer-files'], '', '', 'replace only older files'],
  [['overwrite'], '', '', 'write into old files that have no other name'],
  [['overwrite-dir'], '', '', 'whether old folders get the stored metadata (default)'],
  [['no-overwrite-dir'], '', '', ''],
  [['unlink-first'], 'U', '', 'replace empty folders too'],
  [['recursive-unlink'], '', '', 'replace folders with all that is in them'],
  [['keep-directory-symlink'], '', '', 'restore through old links to folders'],
  [['backup'], '', '[CONTROL]', 'keep replaced files: simple, numbered, existing or none'],
  [['suffix'], '', 'TEXT', 'keep them under this suffix, not ~'],
  [['delay-directory-restore'], '', '', 'accepted; folders always get their metadata last'],
  [['to-stdout'], 'O', '', "write the files' content to standard output"],
  [['to-command'], '', 'COMMAND', "pipe each file's content into COMMAND"],
  [['ignore-command-error'], '', '', 'whether its exit status is disregarded'],
  [['no-ignore-command-error'], '', '', ''],
] as const satisfies Row[];

// prettier-ignore
const RENAMING = [
  [['absolute-names'], 'P', '', 'keep a leading / and .. in names'],
  [['strip-components'], '', 'N', 'drop N leading components on restoring'],
  [['transform', 'xform'], '', 's/OLD/NEW/', "change names with sed's expression"],
  [['one-top-level'], '', '[DIR]', 'restore into one folder, named after the archive'],
] as const satisfies Row[];

// prettier-ignore
const ATTRIBUTES = [
  [['preserve-permissions', 'same-permissions'], 'p', '', 'whether modes are restored with no umask (default for root)'],
  [['no-same-permissions'], '', '', ''],
  [['same-owner'], '', '', 'whether owners are restored (default for root)'],
  [['no-same-owner'], '', '', ''],
  [['numeric-owner'], '', '', 'use numbers for users and groups'],
  [['touch'], 'm', '', 'do not restore times'],
  [['xattrs'], '', '', 'whether extended attributes are taken; pax does by default'],
  [['no-xattrs'], '', '', ''],
  [['xattrs-include'], '', 'PATTERN', 'take only the attributes that match'],
  [['xattrs-exclude'], '', 'PATTERN', 'leave out those that match'],
  [['acls'], '', '', 'whether ACLs are taken, also in the form of other tars'],
  [['no-acls'], '', '', ''],
  [['selinux'], '', '', 'the same for SELinux labels'],
  [['no-selinux'], '', '', ''],
] as const satisfies Row[];

// prettier-ignore
const FORMATS = [
  [['format'], 'H', 'FORMAT', 'gnu (default), pax or posix, ustar, v7'],
  [['posix'], '', '', 'the same as --format=pax'],
  [['pax-option'], '', 'LIST', 'delete=PATTERN, KEY=VALUE, KEY:=VALUE, [glob]exthdr.name or .mtime'],
  [['old-archive', 'portability'], '', '', 'the same as --format=v7'],
  [['o'], 'o', '', 'with -c, --old-archive; otherwise --no-same-owner'],
  [['gzip', 'gunzip', 'ungzip'], 'z', '', 'compress with that program; reading recognises them all'],
  [['bzip2'], 'j', '', ''],
  [['xz'], 'J', '', ''],
  [['compress', 'uncompress'], 'Z', '', ''],
  [['zstd'], '', '', ''],
  [['lzip'], '', '', ''],
  [['lzma'], '', '', ''],
  [['lzop'], '', '', ''],
  [['auto-compress'], 'a', '', "whether the archive's suffix chooses the program"],
  [['no-auto-compress'], '', '', ''],
  [['use-compress-program'], 'I', 'COMMAND', 'compress with COMMAND, which must take -d'],
] as const satisfies Row[];

// prettier-ignore
const INCREMENTALS = [
  [['listed-incremental'], 'g', 'FILE', 'store what changed since this snapshot; a restore deletes files'],
  [['incremental'], 'G', '', 'the same without a snapshot'],
  [['level'], '', '0', 'start the snapshot afresh'],
  [['check-device'], '', '', 'whether a folder with another device number is new (default)'],
  [['no-check-device'], '', '', ''],
  [['show-snapshot-field-ranges'], '', '', "print the ranges of a snapshot's fields"],
] as const satisfies Row[];

// prettier-ignore
const MESSAGES = [
  [['verbose'], 'v', '', 'name each member; twice for details'],
  [['index-file'], '', 'FILE', 'write that to FILE'],
  [['block-number'], 'R', '', "show each member's block"],
  [['utc'], '', '', 'show details, with times in UTC'],
  [['full-time'], '', '', 'show times in full'],
  [['show-transformed-names', 'show-stored-names'], '', '', 'show names as they are stored or restored'],
  [['show-omitted-dirs'], '', '', 'name the folders that are not chosen'],
  [['warning'], '', 'KEYWORD', 'turn a kind of warning on, or with no-KEYWORD off'],
  [['interactive', 'confirmation'], 'w', '', 'ask before each file'],
  [['totals'], '', '[SIGNAL]', 'print the bytes and the rate at the end, or on SIGNAL'],
  [['checkpoint'], '', '[N]', 'report every N records (default 10)'],
  [['checkpoint-action'], '', 'ACTION', 'dot, echo[=TEXT], exec=COMMAND, sleep=N, wait=SIGNAL, totals, bell, ttyout=TEXT'],
  [['help'], '?', '', 'print this text'],
  [['version'], '', '', 'print the version'],
] as const satisfies Row[];

export const GROUPS = {
  Operations: OPERATION_ROWS,
  'The archive and its volumes': MEDIA,
  'Reaching a server': REMOTE,
  Names: NAMES,
  'Choosing files': CHOOSING,
  Storing: STORING,
  Restoring: RESTORING,
  'Changing names': RENAMING,
  'Owners, modes and attributes': ATTRIBUTES,
  'Formats and compression': FORMATS,
  Incrementals: INCREMENTALS,
  Messages: MESSAGES,
};

export type Operation = (typeof OPERATION_ROWS)[number][0][0];
export type OptionName = (typeof GROUPS)[keyof typeof GROUPS][number][0][0];

export const ALL_ROWS: readonly Row[] = Object.values(GROUPS).flat();
