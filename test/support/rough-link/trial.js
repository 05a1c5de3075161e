// Cuts, stalls and half-closes a link at seeded bytes, and compares each job with an unbroken run of it.
import { deepStrictEqual } from 'node:assert';
import { rmSync } from 'node:fs';
import { openChanger } from 'tapewire';
import { seeded } from '../random.js';
import { plainTree } from '../trees.js';
import { digestsOfTapes, JOBS } from './jobs.js';
import { roughRoute } from './routes.js';

const QUICK_BREAKS = ['reset', 'close', 'reset-client', 'half-close-client'];
/** The client finds these out only by the silence. */
const SILENT_BREAKS = ['stall', 'reset-server', 'half-close-server'];
/** Every transport's login and greeting lie within this many bytes. */
const HANDSHAKE_BYTES = 12_000;
/** About the bytes that pass in one direction until the first records do. */
const LOGIN_BYTES = { tcp: 260, ws: 400, tls: 1500, wss: 2000, ssh: 3000, sshd: 4500, forced: 4500 };
const TAPES = ['a', 'b', 'c', 'd', 'e'];

/**
 * It takes half a minute to find out that a program's very first connection has stalled. So a handshake is stalled
 * only in a resumption: behind a connection that was broken while records were flowing.
 */
function plannerFor(relay, random, loginBytes) {
  let earlyInARow = 0;
  return () => {
    const last = relay.passages.at(-1);
    const carriedRecords = last && last.bytes.up + last.bytes.down >= HANDSHAKE_BYTES;
    const isResumption = carriedRecords && last.isBroken;
    // Connections that were given up come back to life, at the worst time.
    for (const stale of relay.passages.slice(0, -1)) if (stale.isBroken && random.below(2) === 0) stale.revive();
    const total = HANDSHAKE_BYTES + random.below(150_000);
    const isEarly = earlyInARow < 3 && random.below(5) < 2;
    earlyInARow = isEarly ? earlyInARow + 1 : 0;
    const maySilence = (!isEarly || isResumption) && random.below(4) === 0;
    const kind = random.pick(maySilence ? SILENT_BREAKS : QUICK_BREAKS);
    if (!isEarly) return { kind, total };
    return { kind, total, [random.pick(['up', 'down'])]: random.below(2 * loginBytes) };
  };
}

async function loadBlankTapes({ data, image }) {
  const changer = await openChanger('/dev/nrmt0', { dataFolder: data });
  await changer.unload();
  for (const tape of TAPES) {
    rmSync(image(tape), { force: true });
    await changer.create(tape, { capacity: 400_000, reserve: 100_000 });
  }
  await changer.load(TAPES);
}

async function outcomeOf(job, site) {
  await loadBlankTapes(site);
  const result = await job.run(site);
  return { result, tapes: job.tapesDiffer ? undefined : digestsOfTapes(site) };
}

/**
 * Returns a function that plays one job with one seed, over so many connections at once. That throws at any difference,
 * and gives the kinds of the breaks. Each break strikes a single connection.
 */
export async function trialsOn(t, routeName, serverOptions = {}) {
  const route = await roughRoute(t, routeName, { peerTimeout: 1, ...serverOptions });
  const site = { ...route, source: plainTree(1, 900_000), tapes: TAPES };
  const { relay } = route;
  const unbroken = new Map();
  return async (jobName, seed, connections = 1) => {
    const job = JOBS[jobName];
    relay.plan = () => ({});
    if (!unbroken.has(jobName)) unbroken.set(jobName, await outcomeOf(job, site));
    for (const passage of relay.passages.splice(0)) passage.destroy();
    relay.plan = plannerFor(relay, seeded(`${routeName} ${jobName} ${seed}`), LOGIN_BYTES[routeName]);
    const several = {
      env: { ...site.env, TAPEWIRE_CONNECTIONS: connections },
      options: { ...site.options, connections },
    };
    deepStrictEqual(await outcomeOf(job, { ...site, ...several }), unbroken.get(jobName));
    return relay.breaks.splice(0);
  };
}
