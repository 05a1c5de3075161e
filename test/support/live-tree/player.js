// `player.js SEED...` prints each seed's outcome as a line of JSON. seeds.js starts it in a mount namespace of its own.
import { readlinkSync } from 'node:fs';
import { tempFolder } from '../folders.js';
import { playSeed } from './play.js';

const namespaceOf = (pid) => readlinkSync(`/proc/${pid}/ns/mnt`);
if (namespaceOf('self') === namespaceOf(process.ppid)) throw new Error('this mounts; start it with unshare --mount');

process.env.TAPEWIRE_SSH = '/bin/false';
const isQuiet = Boolean(process.env.LIVE_TREE_QUIET);
const place = tempFolder();
for (const seed of process.argv.slice(2)) console.log(JSON.stringify(await playSeed(Number(seed), place, { isQuiet })));
