// The options of GNU tar, for reading its command line.

/** The spellings of one option, of which the first is its name. A final "=" says that it must have a value. */
const TABLE = `
  concatenate,catenate,A create,c delete diff,compare,d append,r test-label list,t update,u extract,get,x
  check-device listed-incremental,g= incremental,G hole-detection= ignore-failed-read level= no-check-device no-seek
  seek,n occurrence sparse-version= sparse,S
  add-file= directory,C= exclude= exclude-backups exclude-caches exclude-caches-all exclude-caches-under
  exclude-ignore= exclude-ignore-recursive= exclude-tag= exclude-tag-all= exclude-tag-under= exclude-vcs
  exclude-vcs-ignores no-null no-recursion no-unquote no-verbatim-files-from null recursion files-from,T= unquote
  verbatim-files-from exclude-from,X=
  anchored ignore-case no-anchored no-ignore-case no-wildcards no-wildcards-match-slash wildcards wildcards-match-slash
  keep-directory-symlink keep-newer-files keep-old-files,k no-overwrite-dir one-top-level overwrite overwrite-dir
  recursive-unlink remove-files skip-old-files unlink-first,U verify,W
  ignore-command-error no-ignore-command-error to-stdout,O to-command=
  atime-preserve clamp-mtime delay-directory-restore group= group-map= mode= mtime= touch,m no-delay-directory-restore
  no-same-owner no-same-permissions numeric-owner owner= owner-map= preserve-permissions,same-permissions,p same-owner
  sort= preserve-order,same-order,s
  acls no-acls no-selinux no-xattrs selinux xattrs xattrs-exclude= xattrs-include=
  force-local file,f= info-script,new-volume-script,F= tape-length,L= multi-volume,M rmt-command= rsh-command=
  volno-file= blocking-factor,b= read-full-records,B ignore-zeros,i record-size=
  format,H= old-archive,portability pax-option= posix label,V=
  auto-compress,a use-compress-program,I= bzip2,j xz,J lzip lzma lzop no-auto-compress zstd gzip,gunzip,ungzip,z
  compress,uncompress,Z
  backup hard-dereference dereference,h starting-file,K= newer-mtime= newer,after-date,N= one-file-system
  absolute-names,P suffix= strip-components= transform,xform=
  checkpoint checkpoint-action= full-time index-file= check-links,l no-quote-chars= quote-chars= quoting-style=
  block-number,R show-defaults show-omitted-dirs show-snapshot-field-ranges show-transformed-names,show-stored-names
  totals utc verbose,v warning= interactive,confirmation,w o help,? restrict usage version program-name=
`;

export interface TarOption {
  name: string;
  /** Whether the option takes the next word if no value is attached. A value that is optional is always attached. */
  needsValue: boolean;
}

const BY_SPELLING = new Map<string, TarOption>(
  TABLE.trim()
    .split(/\s+/)
    .flatMap((entry) => {
      const spellings = entry.replace('=', '').split(',');
      const option = { name: spellings[0] ?? '', needsValue: entry.endsWith('=') };
      return spellings.map((spelling) => [spelling.length === 1 ? `-${spelling}` : `--${spelling}`, option] as const);
    }),
);

/**
 * Takes "-f", "--file" or an abbreviation. Returns undefined for an unknown or ambiguous one, which tar will report.
 */
export function tarOptionSpelled(spelling: string): TarOption | undefined {
  const exact = BY_SPELLING.get(spelling);
  if (exact || !spelling.startsWith('--')) return exact;
  const candidates = new Set([...BY_SPELLING].filter(([full]) => full.startsWith(spelling)).map(([, found]) => found));
  return candidates.size === 1 ? [...candidates][0] : undefined;
}
