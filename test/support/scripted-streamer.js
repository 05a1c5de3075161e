// Stands in for tar or cpio under `tapewire run`, to make requests that the real ones do not, or at other times.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempFolder } from './programs.js';

/** The path of a program that opens /dev/nrmt0 and then runs `steps`. They have `rmt`, `record` and `write`. */
export function scriptedStreamer(name, openFlags, steps) {
  const path = join(tempFolder(), name);
  const source = `#!/usr/bin/env node
    import(${JSON.stringify(join(ROOT, 'test/support/wire.js'))}).then(async ({ rawProgram }) => {
      const rmt = rawProgram(process.argv[2].replace('--rsh-command=', ''), ['localhost']);
      const record = Buffer.alloc(1024, 'x');
      const write = () => rmt.send(Buffer.concat([Buffer.from('W1024\\n'), record]));
      await rmt.ask('O/dev/nrmt0\\n${openFlags}\\n');
      await (${steps})({ rmt, record, write });
      process.exit(0);
    });`;
  writeFileSync(path, source, { mode: 0o755 });
  return path;
}
