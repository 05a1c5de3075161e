import { testScripts } from '../../support/tar-scripts.js';

/** `both` writes with each program, and has each list the other's archive. `field` prints a part of a header. */
const setup = `mkdir d; echo one >d/f; touch -d @1000000000.5 d/f; long=$(printf %0120d 0)
  both() { tar -cf g.tar "$@"; t -cf a.tar "$@"; diff <(t -tvf g.tar --full-time) <(tar -tvf a.tar --full-time) >&2; }
  field() { dd if=$1 bs=1 skip=$2 count=$3 status=none | tr -d '\\0'; echo; }`;

testScripts(
  {
    'keywords are written as GNU tar writes them': [
      `for list in 'delete=?time' 'uname:=ann,gid:=77,gname:=,uname:=bob' 'uname=all,gname=us,gname:=own' \\
        'mtime:={2001-02-03 04:05:06}' 'mtime=86400,delete=mtime'; do both --pax-option="$list" d/f; done
      tar -tvf a.tar`,
      /1970-01-02 00:00 d\/f\n$/,
    ],
    'keywords apply to reading, in any format': [
      `tar -cf a.tar --pax-option=gname=global d/f; tar -cf g.tar d/f
      for list in delete=mtime uname=ann,gname=us,mtime=5 'uname:=,uid:=7,gname:=us,mtime:={./d}'; do
        same -tvf a.tar --full-time --pax-option=$list; same -tvf g.tar --full-time --pax-option=$list; done
      t -xf a.tar --pax-option=mtime:=12345; stat -c %Y d/f`,
      '12345\n',
    ],
    'extended headers get the names and times that GNU tar gives them': [
      `both --pax-option='exthdr.name=%d/X%%/%f,exthdr.mtime={@8},globexthdr.name=G.%n,globexthdr.mtime=9,comment={hi}' d/f
      for a in a.tar g.tar; do for at in 0 1024; do field $a $at 100; field $a $((at + 136)) 12; done; field $a 512 99; done`,
      'G.1\n00000000011\nd/X%/f\n00000000010\n16 comment={hi}\n\n'.repeat(2),
    ],
    'a label and volumes go with a global header': [
      `seq 9000 >big; t -cML30 -f v1 -f v2 -V set --pax-option=uname=all,globexthdr.name=G%n big
      tar -xMOf v1 -f v2 -V set | cmp - big; t -tvMf v1 -f v2 -V set | grep -c ' all/.* big$'; field v2 0 100`,
      '1\nG2\n',
    ],
    'an append takes keywords for its members, and none for the archive': [
      `tar -cf a.tar d/f; t -rf a.tar --pax-option=uname:=ann d/f; tar -tvf a.tar | grep -c ann/
      refused -rf a.tar --pax-option=uname=ann d/f`,
      /^1\n.*global header cannot be changed/,
    ],
    'a member that needs a deleted record is left out with an error': [
      'touch $long; refused -cf a.tar --pax-option=delete=path $long d/f; tar -tf a.tar',
      /needs the record path.*\n.*\nd\/f\n$/,
    ],
    'keywords that would spoil an archive or a restore are refused before anything is written': [
      `for list in size:=1 path=x 'delete=GNU.*' GNU.sparse.map:=0 uid:=x 'mtime:={someday}' exthdr.mtime=-1 times; do
        refused -cf a.tar --pax-option=$list d | grep -c pax-option; done
      refused -cf a.tar -H gnu --pax-option=a=b d | grep -c 'needs the pax'; test ! -e a.tar
      tar -cf a.tar d; refused -xf a.tar --pax-option=delete=path | grep -c 'wrong name'`,
      '1\n'.repeat(10),
    ],
  },
  { setup },
);

testScripts(
  {
    'a mode is narrowed if the records of its ACL are deleted': [
      `chmod 600 d/f; setfacl -m u:1234:rw d/f; t -cf a.tar --pax-option='delete=SCHILY.*' d/f 2>/dev/null
      tar -tvf a.tar | cut -c1-10; tar -cf g.tar --acls d/f; t -xpf g.tar --pax-option='delete=SCHILY.*'; stat -c %a d/f`,
      '-rw-------\n600\n',
    ],
  },
  { programs: ['setfacl'], setup },
);
