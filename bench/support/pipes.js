// The peers: tar piped over bare TCP into mbuffer, or through ssh. socat listens, because mbuffer binds every address.
import { start, succeed } from '../../test/support/programs.js';
import { freePort } from '../../test/support/servers.js';
import { scriptOn } from '../../test/support/wan.js';
import { section } from './measure.js';

const MBUFFER = 'mbuffer -q -s 10240';

/**
 * A pipe to or from `file` on the far host. `prepare` is not timed, as the start of our own server is not. With `zstd`,
 * only the link carries compressed data.
 */
export async function mbufferPipe({ near, far, address }, file, { zstd = false } = {}) {
  const port = await freePort();
  const listener = `TCP-LISTEN:${port},bind=${address},reuseaddr`;
  const connection = `TCP:${address}:${port}`;
  const [pack, unpack] = zstd ? ['zstd -1 | ', ' | zstd -d'] : ['', ''];
  let farSide;
  section.teardown(() => farSide?.child.kill());
  const listen = async (script) => {
    farSide = start(...scriptOn(far, script));
    await farSide.waitFor(/listening/);
  };
  const transfer = async (script) => {
    await succeed(...scriptOn(near, script));
    const { status, stderr } = await farSide.done;
    if (status !== 0) throw new Error(`the peer's far side failed:\n${stderr}`);
  };
  return {
    write: {
      prepare: () => listen(`socat -dd -u ${listener} -${unpack} | ${MBUFFER} -o ${file}`),
      run: (tar) => transfer(`${tar} | ${pack}socat -u - ${connection}`),
    },
    read: {
      prepare: () => listen(`${MBUFFER} -i ${file} | ${pack}socat -dd -u - ${listener}`),
      run: (tar) => transfer(`socat -u ${connection} -${unpack} | ${tar}`),
    },
  };
}

export function sshPipe({ near }, file, ssh) {
  return {
    write: { run: (tar) => succeed(...scriptOn(near, `${tar} | ${ssh} localhost dd of=${file} bs=256k status=none`)) },
    read: { run: (tar) => succeed(...scriptOn(near, `${ssh} localhost cat ${file} | ${tar}`)) },
  };
}
