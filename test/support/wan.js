// Two hosts and the link between them. `near` and `far` are the words that run a command on each.
import { join } from 'node:path';
import { ROOT, start } from './programs.js';

export const LOOPBACK = { near: [], far: [], address: '127.0.0.1' };

/** Real packets are delayed, narrowed and dropped, until the test ends. `rtt` is in ms, and `loss` in percent. */
export async function wan(t, { rtt, mbit = 1000, loss = 0 }) {
  const flags = ['--rtt', rtt, '--mbit', mbit, '--loss', loss].map(String);
  const script = 'echo "hosts $(ip netns identify) ${FAR##* } $FAR_ADDRESS"; read -r _';
  const link = start(join(ROOT, 'test/tools/with-wan'), [...flags, 'sh', '-c', script], { input: null });
  t.teardown(() => {
    link.child.stdin.end();
    return link.done;
  });
  const [, near, far, address] = await link.waitFor(/hosts (\S+) (\S+) (\S+)\n/);
  const on = (host) => ['ip', 'netns', 'exec', host];
  return { near: on(near), far: on(far), address };
}

/** The program and parameters that run a script on one of the hosts. */
export function scriptOn(host, script) {
  return ['env', [...host, 'bash', '-euo', 'pipefail', '-c', script]];
}
