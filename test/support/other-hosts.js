import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './folders.js';

/** Stands in for ssh: every host is this machine, with its real sh and tar. Each can be made to misbehave. */
export function otherHosts(folder = tempFolder()) {
  const ssh = join(folder, 'stand-in');
  const script = `#!/bin/sh
while [ "$1" = -l ] || [ "$1" = -p ]; do shift 2; done
host=$1; shift
[ ! -e "${folder}/$host.sh" ] || . "${folder}/$host.sh"
exec sh -c "$*"
`;
  writeFileSync(ssh, script, { mode: 0o755 });
  /** `lines` of sh run at each login, with the command in $*. */
  const onLogin = (host, lines) => writeFileSync(join(folder, `${host}.sh`), lines);
  return {
    ssh,
    onLogin,
    takeDown: (host) => onLogin(host, 'echo "ssh: connect to host $host port 22: No route to host" >&2; exit 255'),
    /** The link drops once a command has printed that much. */
    cutAfter: (host, bytes) =>
      onLogin(host, `sh -c "$*" | head -c ${bytes}; echo "Connection to $host closed by remote host." >&2; exit 255`),
    /** `script` takes the place of tar in the pass that sends the files. The real one is in $TAR. */
    wrapSendingTar(host, script) {
      const bin = tempFolder();
      const wrapper = `#!/bin/sh\ncase "$*" in *"-b 128"*) ;; *) exec "$TAR" "$@" ;; esac\n${script}\n`;
      writeFileSync(join(bin, 'tar'), wrapper, { mode: 0o755 });
      onLogin(host, `TAR=$(command -v tar); PATH=${bin}:$PATH; export TAR PATH`);
    },
    mend: (host) => rmSync(join(folder, `${host}.sh`), { force: true }),
  };
}
