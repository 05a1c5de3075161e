// What a script leaves running when it ends.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt } from '../../../shared/system/errors.js';
import type { ScriptCommands } from './script-channel.js';
import { IN_SCRIPT } from './stand-in-text.js';
import { standInsIn } from './stand-ins.js';

/** A job that has started no stock program in this many looks is taken for a daemon, which may never end. */
const CALM_LOOKS = 5;
const LOOK_MS = 50;

function mentions(pid: string, file: 'environ' | 'cmdline', text: string): boolean {
  return attempt(() => readFileSync(`/proc/${pid}/${file}`).includes(text)) ?? false;
}

/** The processes that have the stand-ins on their PATH. */
function leftBehind(folder: string): string[] {
  const pids = (attempt(() => readdirSync('/proc')) ?? []).filter((name) => /^\d+$/.test(name));
  return pids.filter((pid) => mentions(pid, 'environ', standInsIn(folder)));
}

function isStandIn(pid: string, folder: string): boolean {
  return mentions(pid, 'cmdline', `${standInsIn(folder)}/`) || mentions(pid, 'cmdline', `${IN_SCRIPT}\0${folder}\0`);
}

/**
 * Waits for the remote commands in the background, also for those that are only just starting. Returns whether other
 * processes remain, which may still need the stand-ins.
 */
export async function awaitBackground(commands: ScriptCommands, folder: string): Promise<boolean> {
  let calmLooks = 0;
  while (calmLooks < CALM_LOOKS) {
    await commands.untilNoneRuns();
    // One look can miss a process that is in the middle of a fork or an exec.
    const left = [...leftBehind(folder), ...leftBehind(folder)];
    if (left.length === 0) return false;
    calmLooks = left.some((pid) => isStandIn(pid, folder)) ? 0 : calmLooks + 1;
    await sleep(LOOK_MS);
  }
  return true;
}
