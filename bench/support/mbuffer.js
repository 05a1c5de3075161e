// The peer: tar piped over bare TCP into mbuffer. socat listens, because mbuffer's own listener binds every address.
import { bash, start } from '../../test/support/programs.js';
import { freePort } from '../../test/support/servers.js';
import { section } from './measure.js';
import { delayed } from './rig.js';

const MBUFFER = 'mbuffer -q -s 10240';

/** Call `listen` before each transfer. It is not timed, as the start of our own server is not. */
export async function mbufferPeer(roundTrip) {
  const port = await freePort();
  const listener = `TCP-LISTEN:${port},bind=127.0.0.1,reuseaddr`;
  const connection = `TCP:127.0.0.1:${await delayed(port, roundTrip)}`;
  let farSide;
  section.teardown(() => farSide?.child.kill());
  const listen = async (script) => {
    farSide = start('bash', ['-euo', 'pipefail', '-c', script]);
    await farSide.waitFor(/listening/);
  };
  const transfer = async (script) => {
    await bash(script);
    const { status, stderr } = await farSide.done;
    if (status !== 0) throw new Error(`the peer's far side failed:\n${stderr}`);
  };
  return {
    listenToStore: (file) => listen(`socat -dd -u ${listener} - | ${MBUFFER} -o ${file}`),
    listenToGive: (file) => listen(`${MBUFFER} -i ${file} | socat -dd -u - ${listener}`),
    send: (tarCommand) => transfer(`${tarCommand} | socat -u - ${connection}`),
    receive: (tarCommand) => transfer(`socat -u ${connection} - | ${tarCommand}`),
  };
}
