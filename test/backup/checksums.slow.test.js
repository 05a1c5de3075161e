// The checksums in a backup's index are those that other programs work out from the files.
import { testWith } from '../support/needs.js';
import { localSite, printed, WORDS } from '../support/local-site.js';

const test = testWith('xxhsum', 'sha256sum', 'zcat');
const FILES = `${WORDS}
  : >src/empty; head -c 700001 /dev/urandom >src/large; ln -s a src/link
  truncate -s 3M src/hole src/sparse; echo x >>src/sparse; truncate -s 5M src/sparse
  echo x >src/sparse-start; truncate -s 2M src/sparse-start; echo y >>src/sparse-start
  listed() {
    zcat catalog/*/0.index.gz catalog/*/1.index.gz 2>/dev/null | node -e '
      const entries = fs.readFileSync(0, "utf8").trim().split("\\n").map((line) => JSON.parse(line));
      for (const { name, [process.argv[1]]: sum } of entries) if (sum) console.log(sum + "  /" + name);' $1
  }`;
const ALL_RIGHT = ['a', 'empty', 'hole', 'large', 'sparse', 'sparse-start'].map((name) => `${name}: OK`);

for (const format of ['pax', 'gnu']) {
  test(`in ${format}, xxhsum and sha256sum agree with the index, also after a rebuild`, async (t) => {
    const { script } = localSite(['checksum = "sha256"', `format = "${format}"`]);
    const result = await script(`${FILES}
      quietly backup; rm -r catalog; quietly restore --rebuild-catalog; quietly verify
      listed xxh64 | xxhsum -c | sed 's|.*/||'; listed sha256 | sha256sum -c | sed 's|.*/||'
      quietly restore --to out; diff -r src $out/src`);
    printed(t, result, ...ALL_RIGHT, ...ALL_RIGHT);
  });
}

test('by default there is no SHA-256, and a file that is nearly all hole has no checksum of its content', async (t) => {
  const result = await localSite().script(`${FILES}
    echo x >src/lastlog; truncate -s 1T src/lastlog
    quietly backup; quietly verify; listed xxh64 | xxhsum -c | sed 's|.*/||'; listed sha256`);
  printed(t, result, ...ALL_RIGHT);
});

test('a header that is changed, and whose own checksum still fits, is damage', async (t) => {
  const result = await localSite(['format = "gnu"']).script(`${WORDS}
    chmod 640 src/a; quietly backup
    at=$(grep -abo 0000640 t.tap | head -1 | cut -d: -f1)
    printf 0000604 | dd of=t.tap bs=1 seek=$at conv=notrunc status=none; rm t.tap.sums
    status restore --to out; ls $out/src | grep -cx a || true`);
  printed(t, result, '2', '0');
});

test('a checksum that is not known is refused', async (t) => {
  const { status, stderr } = await localSite(['checksum = "md5"']).attempt('backup');
  t.not(status, 0);
  t.regex(stderr, /checksum.*"xxh64".*"sha256"/);
});
