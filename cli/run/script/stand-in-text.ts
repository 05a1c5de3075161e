// A stand-in is a shell script, because a start of Node would slow every local tar down, and would change its signals
// and descriptors. It judges the usual command lines itself, and asks `run` about the others.
import { packageFile } from '../../../shared/system/folders.js';
import { shellQuoted } from '../../../shared/text/quoting.js';
import { RELAY_NAME } from '../channel.js';
import type { Kind } from '../kinds.js';
import { BEGUN, SETTLED } from './tally.js';

/** The first argument of `run` with which a stand-in asks whether its command has a remote archive. */
export const ASK_IF_REMOTE = '--is-remote';
/** The answer for a local archive. A Node that fails has another status. */
export const EXIT_LOCAL = 100;
/** The first argument of `run` with which a stand-in runs its command. The script's private folder follows. */
export const IN_SCRIPT = '--in-script';

/** The letters that name the archive, and some that take no value and so may stand before them. */
const LETTERS: Record<Kind, [archive: string, plain: string]> = {
  tar: ['f', 'cdrtuxvzjJp'],
  cpio: ['FIO', 'iotvBcdmu'],
  mt: ['f', ''],
  dump: ['f', '0-9au'],
  restore: ['f', 'irtxv'],
};

export interface StandIn {
  name: string;
  kind: Kind;
  /** The real program, for a script whose PATH no longer leads to it. */
  program: string;
  /** The entry of PATH that has the stand-in. */
  entry: string;
  /** The words of `run` that go before the program's name. */
  runWords: string[];
  tally: string;
}

/** The function `judge` sets `tw_place` to local, remote or unsure. The first word may be options without a dash. */
function judgeText(kind: Kind): string {
  const [archive, plain] = LETTERS[kind];
  return `judge() {
  tw_place=local tw_tape=\${TAPE-} tw_dash=- tw_before=
  for tw_word; do
    tw_seen=unsure
    case $tw_before in
      *--file) tw_seen=remote tw_tape= ;;
      *[!${archive}${plain}-]*) ;;
      -*[${archive}]) tw_seen=remote tw_tape= ;;
    esac
    tw_before=$tw_dash$tw_word tw_dash=
    case $tw_word in *:*) ;; *) continue ;; esac
    case \${tw_word%%:*} in '' | */* | --[!f]*) ;; *) tw_place=$tw_seen ;; esac
  done
  case $tw_tape\${TAR_OPTIONS-} in *:*) [ $tw_place = remote ] || tw_place=unsure ;; esac
  case "$* \${TAR_OPTIONS-} \${RSH-}" in *--forc* | */${RELAY_NAME}*) [ $tw_place = local ] || tw_place=unsure ;; esac
}`;
}

/** The real program is found on PATH where possible, since it puts the name that it was called by in its messages. */
export function standInText({ name, kind, program, entry, runWords, tally }: StandIn): string {
  const run = [process.execPath, packageFile('bin/tapewire'), 'run'].map(shellQuoted).join(' ');
  const own = shellQuoted(`:${entry}:`);
  const mark = (sign: string): string => `printf %s ${sign} 2>/dev/null >>${shellQuoted(tally)}`;
  return `#!/bin/sh
${judgeText(kind)}
judge "$@"
[ $tw_place = local ] || ${mark(BEGUN)}
if [ $tw_place = unsure ]; then
  ${run} ${ASK_IF_REMOTE} ${name} "$@" </dev/null >/dev/null 2>&1
  case $? in 0) tw_place=remote ;; ${EXIT_LOCAL}) ${mark(SETTLED)} ;; esac
fi
if [ $tw_place = remote ]; then exec ${run} ${runWords.map(shellQuoted).join(' ')} ${name} "$@"; fi
PATH=:$PATH:
while [ "\${PATH#*${own}}" != "$PATH" ]; do PATH=\${PATH%%${own}*}:\${PATH#*${own}}; done
PATH=\${PATH#:}
PATH=\${PATH%:}
if tw_found=$(command -v ${name}) && ! [ "$tw_found" -ef "$0" ]; then exec ${name} "$@"; fi
exec ${shellQuoted(program)} "$@"
`;
}
