// Holes, maps of owners, files of patterns, listings of mixed sources, and a checkpoint's wait.
import { testScripts } from '../../support/tar-scripts.js';

const SPARSE_FILE = `s=$(printf %0120d 0); seq 5000 >$s; truncate -s 1M $s; head -c 8192 /dev/zero >>$s
  seq 5000 >>$s; truncate -s 3M $s`;

testScripts(
  {
    "each sparse version has GNU tar's records, and both programs read it across volumes": [
      `records() { grep -ao 'GNU.sparse.*' $1; }
      for version in 0.0 0.1 1.0; do
        tar -cf g.tar -H pax --sparse-version=$version $s; t -cf a.tar -H pax --sparse-version=$version $s
        diff <(records g.tar) <(records a.tar); t -cML40 -f v1 -f v2 -H pax --sparse-version=$version $s
        for tar in tar t; do $tar -xMf v1 -f v2 --one-top-level=$tar$version; cmp $s $tar$version/$s; done; rm v1 v2
      done`,
      '',
    ],
    'raw detection finds the holes that GNU tar finds': [
      `for how in raw seek; do
        tar -cf g.tar --hole-detection=$how $s; t -cf $how.tar --hole-detection=$how $s
        cmp -i 1536 g.tar $how.tar; tar -df $how.tar
      done; cmp -s raw.tar seek.tar || echo differ`,
      'differ\n',
    ],
    'holes need a format that has them, and a known version': [
      'refused -cf a.tar -H ustar --hole-detection=raw $s; refused -cf a.tar --sparse-version=2.0 $s',
      /ustar has no .*holes.*\n.*takes one of/,
    ],
  },
  { setup: SPARSE_FILE },
);

testScripts(
  {
    'maps replace owners and groups as in GNU tar': [
      `for new in ann:1234 +1 daemon :1 '"a b:5" # note'; do
        printf '# map\\n\\n+99999 x:1\\n%s %s\\n+%s late:9\\n' $(id -un) "$new" $(id -u) >users
        words="--owner-map=users --owner=other:7 --group-map=none --group=rest:8 f"
        tar -cf g.tar $words; t -cf a.tar $words; cmp g.tar a.tar
      done; tar -tvf a.tar`,
      / a b\/rest /,
    ],
    'a map may be a pipe, with CRLF and a byte order mark': [
      `t -cf a.tar --group-map=<(printf '\\ufeff+%s us:55 \\r\\n' $(id -g)) f; tar -tvf a.tar; tar -tvf a.tar --numeric-owner`,
      /\/us .*\n.*\/55 /,
    ],
    'a bad line of a map is named, and nothing is written': [
      `for line in +0 '+0 nobody-at-all' '+0 a:b'; do
        printf '\\n%s' "$line" >map; refused -cf a.tar --owner-map=map f | grep -c 'map, line 2'; done; test ! -e a.tar`,
      '1\n1\n1\n',
    ],
  },
  { setup: 'touch f none' },
);

/** `stored` lists the files that tapewire tar stores, and `alike` fails unless GNU tar stores the same. */
const TREE = `mkdir -p d/sub/deep; touch d/{,sub/,sub/deep/}{a.o,b.c,keep.o}
  stored() { t -cf - "$@" | tar -t | grep '\\.[oc]$' | paste -sd ' '; }
  alike() { diff <(tar -cf - --sort=name "$@" | tar -t) <(t -cf - "$@" | tar -t) >&2; }`;

testScripts(
  {
    "each kind of ignore file has GNU tar's syntax": [
      `try() { printf "$2" >d/sub/$1; alike --exclude-vcs-ignores ./d; stored --exclude-vcs-ignores ./d | wc -w; rm d/sub/$1; }
      try .gitignore '# b.c\\n  *.o  \\ndeep/\\n/b.c\\nd/sub/deep/b.?'
      try .cvsignore 'deep  a.o\\nkeep.o\\n'
      try .bzrignore '*.o\\n!keep.o\\nRE:b[.]c$\\n'
      try .hgignore '^a\\\\.o$\\nkeep\\nsyntax: glob\\nde*/\\n'`,
      '4\n4\n5\n5\n',
    ],
    'only the recursive option reaches the folders below': [
      `printf '\\ufeff*.o \\r\\n' >d/sub/skip; stored --exclude-ignore=skip d; stored --exclude-ignore-recursive=skip d
      echo '*.o' >d/sub/skip; alike --exclude-ignore-recursive=skip d`,
      'd/a.o d/b.c d/keep.o d/sub/b.c d/sub/deep/a.o d/sub/deep/b.c d/sub/deep/keep.o\n' +
        'd/a.o d/b.c d/keep.o d/sub/b.c d/sub/deep/b.c\n',
    ],
    'the exceptions of a .gitignore keep their files': [
      `printf '*\\n!*/\\n!*.c\\n!/keep.o\\n' >d/.gitignore; echo '!**/a.o' >d/sub/deep/.gitignore; stored --exclude-vcs-ignores d`,
      'd/b.c d/keep.o d/sub/b.c d/sub/deep/a.o d/sub/deep/b.c\n',
    ],
    'no pattern leaves out everything by accident': [
      `echo '!keep.o' >d/.bzrignore; printf '^d/.\\n(open\\n' >d/sub/.hgignore; stored --exclude-vcs-ignores d 2>said | wc -w; cat said`,
      /^9\n.*d\/sub\/.hgignore: "\(open" is not a regular expression/,
    ],
    'an ignore file that cannot be read is an error, and leaves nothing out': [
      `mkfifo d/skip; printf '*\\0.\\0o\\0' >d/sub/skip; refused -cf a.tar --exclude-ignore=skip d; tar -tf a.tar | grep -c '\\.o$'`,
      /not a plain file\n.*save it as UTF-8\n.*\n6\n$/,
    ],
    'an ignored file is not deleted by a level, and is stored once it is no longer ignored': [
      `level() { t -cf $1.tar -g snap --exclude-ignore=skip d; }
      echo a.o >d/skip; level 0; : >d/skip; level 1; tar -tf 1.tar | grep '\\.o$'; t -xGf 0.tar; ls d/a.o`,
      'd/a.o\nd/a.o\n',
    ],
    '--remove-files keeps what is ignored': [
      'echo keep.o >d/sub/skip; refused -cf a.tar --remove-files --exclude-ignore=skip d >said; find d -type f',
      'd/sub/keep.o\n',
    ],
  },
  { setup: TREE },
);

testScripts(
  {
    'the listing of one source does not delete the files of another with -G': [
      `t -cGf a.tar top -C a . -C ../b .
      for tar in tar t; do mkdir $tar; touch $tar/old; $tar -xGf a.tar -C $tar; (cd $tar; echo * s/*); done`,
      'one s top two s/1 s/2\n'.repeat(2),
    ],
    'a level keeps an unchanged source that lies outside the listed folder': [
      `cd a; for level in 0 1; do t -cf ../$level.tar -g ../snap ../top . ../b/s 2>/dev/null; done
      mkdir ../out; cd ../out; for level in 0 1; do tar -xGf ../$level.tar; done; echo * b/s/*`,
      'b one s top b/s/2\n',
    ],
    'a level fails if two folders have one name in it': [
      'mkdir s; cd a; t -cf ../0.tar -g ../snap s ../s 2>/dev/null; refused -cf ../1.tar -g ../snap s ../s',
      /s\/: two folders are stored under this name/,
    ],
  },
  { setup: 'mkdir -p a/s b/s; touch top a/one a/s/1 b/two b/s/2' },
);

/** `begin` starts a tar in the background, and returns once it has reached its first checkpoint. */
const WAITING = `seq 30000 >f; mkfifo said
  begin() { "$@" --checkpoint=15 --checkpoint-action=echo --checkpoint-action=wait=$signal 2>said & exec 3<said; read <&3; }`;

testScripts(
  {
    'a checkpoint waits for its signal, and has not read beyond its record': [
      `for signal in USR1 SIGHUP; do for tar in tar 'tapewire tar'; do
        seq 30000 >f; begin $tar -cf a.tar f; printf @ | dd of=f bs=1 seek=160000 conv=notrunc status=none
        kill -s $signal $!; cat <&3 >rest; wait $! || echo -n "$? "; tar -xOf a.tar | grep -c @
      done; done`,
      '1 1\n'.repeat(4),
    ],
    '-d notices a file that changes while it is compared': [
      `truncate -s 1M f; tar -cSf a.tar f; signal=USR1; begin tapewire tar -df a.tar >out
      truncate -s 900K f; kill -USR1 $!; wait $! || echo $?; cat out`,
      '1\nf: the file changed while it was compared\n',
    ],
    'a wait can be cancelled': [
      'signal=USR2; begin tapewire tar -cf a.tar f; kill $!; wait $! || echo failed; refused -tf a.tar >rest',
      'failed\n',
    ],
    'a signal that comes before the wait counts': [
      `t -cf a.tar f; tapewire tar -xOf a.tar --checkpoint=15 --checkpoint-action='exec=kill -USR1 $(cat pid)' \\
        --checkpoint-action=wait=USR1 >said & echo $! >pid; cmp said f; wait $!`,
      '',
    ],
  },
  { setup: WAITING },
);
