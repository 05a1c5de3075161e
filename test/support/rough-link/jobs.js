// Work that is done once over a sound link and again over a rough one. Each job gives what must be the same.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openChanger, openDevice } from 'tapewire';
import { createKeyFile } from '../../../dist/backup/keys/key-file.js';
import { bash, RSH, tempFile, tempFolder, tempPath } from '../programs.js';
import { seeded } from '../random.js';
import { describeTree } from '../trees.js';

const DRIVE = 'localhost:/dev/nrmt0';
/** Tapewire marks each archive of several volumes with a random number. */
const WITHOUT_CHANCE = `NODE_OPTIONS="\${NODE_OPTIONS-} --require=${tempFile('same.cjs', 'Math.random = () => 0.5;')}"`;
const digestOf = (bytes) => createHash('sha1').update(bytes).digest('hex');

/** Runs a script in a new folder, and gives what it printed and the tree that it left in `out`. */
async function outcomeOf(script, { env, source }) {
  const cwd = tempFolder();
  const printed = await bash(`mkdir out; ${script}`, { cwd, env: { ...env, TAPE: DRIVE, SOURCE: source } });
  return { printed, tree: describeTree(join(cwd, 'out')) };
}

/** The tapes are changed on the server itself, as a person would. */
function volumes(tar) {
  return (site) => {
    const local = `--data ${site.data}`;
    const change = `tapewire mt ${local} -f /dev/nrmt0 offline`;
    const load = `TAPEWIRE_SERVER= tapewire tape load ${local} ${site.tapes.join(' ')}`;
    return outcomeOf(
      `${tar} -cM -F '${change}' -f $TAPE -C $SOURCE .; ${load}; ${tar} -xM -F '${change}' -f $TAPE -C out`,
      site,
    );
  };
}

/** Seeded calls, whose answers and errors are noted. Motion that was done twice would show in them. */
async function libraryCalls({ options, tapes }) {
  const random = seeded('calls');
  const answers = [];
  const note = (call) => call.then((value) => answers.push(value ?? 'done')).catch(({ code }) => answers.push(code));
  const changer = await openChanger(DRIVE, options);
  for (const tape of tapes.slice(0, 2)) {
    await changer.load(tape);
    const device = await openDevice(DRIVE, { ...options, access: 'read-write' });
    const calls = [
      () => device.write(random.bytes(1 + random.below(9000))),
      () => device.write(random.bytes(1 + random.below(30))),
      () => device.write(random.bytes(10240)),
      () => device.read(65536).then(digestOf),
      () => device.operate('weof'),
      () => device.operate(random.pick(['bsr', 'bsr', 'fsr', 'bsf', 'fsf', 'eod'])),
      () => device.tell(),
      () => device.status(),
    ];
    for (let call = 0; call < 150; call++) await note(random.pick(calls)());
    await note(device.close());
  }
  await changer.close();
  return answers;
}

function backupAndRestore(site, { planLine = '', restoreFlags = '' } = {}) {
  const plan = join(tempFolder(), 'plan.toml');
  writeFileSync(plan, `tape = "${DRIVE}"\nfolders = ["${site.source}"]\ncatalog = "catalog"\n`);
  const hook = `if [ "$TAPEWIRE_TAPE" ]; then tapewire tape load "$TAPEWIRE_TAPE" -f $TAPE; else tapewire mt offline; fi`;
  writeFileSync(plan, `on-tape-change = '${hook}'\n${planLine}`, { flag: 'a' });
  const steps = ['backup --level 0', 'verify', `restore --to restored ${restoreFlags}`];
  const commands = steps.map((step) => `tapewire ${step} --plan ${plan} >&2`);
  return outcomeOf(`${commands.join('; ')}; cp -a restored$SOURCE/. out`, site);
}

async function encryptedBackupAndRestore(site) {
  const keyFile = tempPath('backup.key');
  const planLine = `encrypt-to = "${await createKeyFile(keyFile)}"`;
  return backupAndRestore(site, { planLine, restoreFlags: `--key-file ${keyFile}` });
}

/** A backup's tapes hold the time of day, so only what it restores can be compared. */
export const JOBS = {
  'tapewire tar': { run: volumes(`${WITHOUT_CHANCE} tapewire tar --format=gnu`) },
  'tapewire run tar': { run: volumes('tapewire run -q tar') },
  'stock tar and mt': {
    run: (site) =>
      outcomeOf(
        `to="--rsh-command=${RSH} -f $TAPE"; tar $to -c -C $SOURCE docs/deep; tar $to -c -C $SOURCE link
         mt-gnu $to weof; mt-gnu $to bsf 3; mt-gnu $to fsf 1; tar $to -t; mt-gnu $to rewind; tar $to -x -C out`,
        site,
      ),
  },
  dd: {
    run: (site) =>
      outcomeOf(
        `head -c 350000 $SOURCE/big.bin | tapewire dd of=$TAPE bs=7000; tapewire mt weof 2; tapewire mt tell
         tapewire mt rewind; tapewire dd if=$TAPE of=out/copy`,
        site,
      ),
  },
  library: { run: libraryCalls },
  backup: { run: backupAndRestore, tapesDiffer: true },
  'encrypted backup': { run: encryptedBackupAndRestore, tapesDiffer: true },
};

export function digestsOfTapes({ image, tapes }) {
  return tapes.map((tape) => digestOf(readFileSync(image(tape))));
}
