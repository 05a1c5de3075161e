/** The kinds of warning that can be turned on and off, named as by GNU tar's --warning, with their defaults. */
export const WARNINGS = {
  cachedir: false,
  'existing-file': false,
  'failed-read': true,
  'file-changed': true,
  'file-ignored': true,
  'file-removed': true,
  'file-shrank': true,
  'file-unchanged': false,
  'ignore-archive': true,
  'ignore-newer': true,
  'omitted-dir': false,
  'unknown-cast': true,
  'unknown-keyword': true,
  'xattr-write': true,
  xdev: true,
};

export type Warning = keyof typeof WARNINGS;
export type Warnings = Partial<Record<Warning, boolean>>;
