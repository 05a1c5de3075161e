// A run's archives are restored as one tree.
import test from 'ava';
import { localSite, printed, testAsRoot, WORDS } from '../support/local-site.js';

function siteWith(folders, lines) {
  const site = localSite();
  site.planFolders(folders, lines);
  return (text) => site.script(`${WORDS}\n${text}`);
}

test.serial(
  'names of one file come back as one across folders, wildcards, single files, a rename and levels',
  async (t) => {
    const script = siteWith(['src', 'home/*'], ['files = ["../single"]']);
    const result = await script(`
    mkdir -p home/ann/old home/bob; for name in home/ann/old/b home/bob/c single; do ln src/a $name; done; sleep 0.1
    quietly backup; mv home/ann/old home/ann/new; quietly backup; quietly restore --to out
    stat -c %h $out/src/a; stat -c %i $out/{src/a,home/ann/new/b,home/bob/c,single} | uniq | wc -l
    rm -r out; quietly restore --to out $PWD/home; stat -c %h $out/home/bob/c`);
    printed(t, result, '4', '1', '2');
  },
);

test.serial('a nested folder is stored once, and a pattern or --delete for the outer one covers it', async (t) => {
  const script = siteWith(['src/in/deep', 'src']);
  const result = await script(`
    mkdir -p src/in/deep; echo "nested text" >src/in/deep/f; chmod 750 src/in/deep; quietly backup
    grep -ac "nested text" t.tap; mkdir -p $out/src/in/deep; touch $out/src/in/{extra,deep/extra}
    status restore --to out --delete $PWD/src; (cd $out; find src -type f | sort); stat -c %a $out/src/in/deep`);
  printed(t, result, '1', '0', 'src/a', 'src/in/deep/f', '750');
});

for (const target of ['$PWD/disk', '../disk']) {
  test.serial(`a folder behind a stored link to ${target} comes back where the link leads`, async (t) => {
    const script = siteWith(['src/current/uploads', 'src']);
    const result = await script(`
      mkdir -p disk/uploads; chmod 710 disk; echo photo >disk/uploads/p; ln -s ${target} src/current; quietly backup
      for _ in 1 2; do status restore --to out --delete; done
      cat $out/disk/uploads/p; stat -c %a $out/disk; [ -L $out/src/current ] && echo link
      rm -r src disk; status restore --to / --delete; cat src/current/uploads/p`);
    printed(t, result, '0', '0', 'photo', '710', 'link', '0', 'photo');
  });
}

test.serial('a link above a folder is followed only while it leads where it did', async (t) => {
  const script = siteWith(['home/docs']);
  const result = await script(`
    mkdir -p private/real/docs other/docs; chmod 700 private; echo diary >private/real/docs/f; ln -s private/real home
    quietly backup; rm home/docs/f; status restore --to /; cat private/real/docs/f
    quietly restore --to out; stat -c '%F %a' $out/home
    ln -sfn other home; status restore --to /; ls other/docs`);
  printed(t, result, '0', 'diary', 'directory 700', '2');
  t.regex(result.stderr, /home is a link that the backup does not have/);
});

for (const words of ['', '$PWD/src/site/config']) {
  test.serial(`"restore ${words}" writes nothing through a folder that has become a link`, async (t) => {
    const result = await siteWith(['src'])(`
      mkdir src/site other; echo stored >src/site/config; echo kept >other/config; quietly backup
      rm -r src/site; ln -s ../other src/site; status restore --to / ${words}; cat other/config`);
    printed(t, result, '2', 'kept');
  });
}

testAsRoot()('the folders above get their owners and modes back, and an old one is never opened wider', async (t) => {
  const script = siteWith(['home/ann/docs'], ['files = ["../etc/ssl/key"]']);
  const result = await script(`
    mkdir -p home/ann/docs etc/ssl; touch etc/ssl/key; chown 1234:2345 home/ann; chmod 750 home/ann; chmod 711 etc/ssl
    quietly backup; show() { stat -c '%a %u:%g' $out/home/ann $out/etc/ssl | xargs; }
    quietly restore --to out; show
    chown 0:0 $out/home/ann; chmod 755 $out/home/ann; chmod 700 $out/etc/ssl
    quietly restore --to out $PWD/home/ann/docs; show
    touch $out/etc/ssl/other; quietly restore --to out --delete; show
    touch $out/home/ann/other; chown 99:99 $out/home/ann; chmod 755 $out/home/ann; quietly restore --to out; show`);
  printed(t, result, '750 1234:2345 711 0:0', '755 0:0 700 0:0', '750 1234:2345 700 0:0', '750 99:99 700 0:0');
});

test.serial('--delete spares what is excluded under either name of a folder', async (t) => {
  const script = siteWith(['src/current/up', 'src', 'disk'], ['exclude = ["disk/up/*.iso", "current/up/*.tmp"]']);
  const result = await script(`
    mkdir -p disk/up; ln -s ../disk src/current; quietly backup; touch disk/up/{extra,new.iso,new.tmp}
    status restore --to / --delete; ls disk/up`);
  printed(t, result, '0', 'new.iso', 'new.tmp');
});

testAsRoot('unshare')('owners come back by number, or with a flag by name', async (t) => {
  const result = await localSite().withMounts(`${WORDS}
    echo db:x:4101:0::/:/bin/false >users; mount --bind users /etc/passwd; chown 4101 src src/a; quietly backup
    echo db:x:4102:0::/:/bin/false >users
    for flag in '' --owners-by-name; do quietly restore --to out $flag; stat -c %u $out/src $out/src/a | xargs; done`);
  printed(t, result, '4101 4101', '4102 4102');
});

for (const format of ['pax', 'gnu']) {
  testAsRoot(
    'chattr',
    'unshare',
    'mkfs.ext4',
  )(`in ${format}, flags come back, also over an earlier restore`, async (t) => {
    const result = await localSite([`format = "${format}"`]).withMounts(`${WORDS}
      mkdir out; for place in src out; do truncate -s 8M $place.img; mkfs.ext4 -q $place.img; mount -o loop $place.img $place; done
      mkdir src/d; touch src/d/{empty,plain}; echo x >src/log; ln src/log src/d/second
      chattr +a src/log; chattr +dA src/d/empty; chattr +iA src/d; quietly backup
      show() { (cd $1; lsattr -d d d/* log); }
      for _ in 1 2; do status restore --to out; diff <(show src) <(show $out/src); done
      status restore --to out $PWD/src/d/second; show $out/src | cut -d' ' -f1 | tr -dc ai; echo`);
    printed(t, result, '0', '0', '0', 'iaa');
  });
}

test.serial('a socket is no loss, and --delete spares it', async (t) => {
  const result = await siteWith(['src'])(`
    node -e 'require("net").createServer().listen("src/s", () => process.kill(process.pid, "SIGKILL"))' || true
    status backup; status restore --to / --delete; ls src`);
  printed(t, result, '0', '0', 'a', 's');
  t.regex(result.stderr, /src\/s was a socket/);
});
