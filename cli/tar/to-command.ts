import { spawn } from 'node:child_process';
import type { Member } from '../../archive/tar/member.js';
import { encodePaxTime } from '../../archive/tar/pax.js';
import { writeTo } from '../../shared/link/stream-waits.js';
import { hasCode, TapeError, throwIfAborted } from '../../shared/system/errors.js';
import { withExactEnvironment } from '../../shared/system/exact-environment.js';
import { encodeName, fsPath } from '../../shared/text/names.js';
import { failureOf, environmentWith } from '../../shared/system/hooks.js';
import { scriptVariables, type Invocation } from './invocation.js';
import type { TarOptions } from './options/context.js';

function memberVariables({ name, mode, user, group, uid, gid, size, mtime }: Member): Record<string, string | number> {
  const time = encodePaxTime(mtime);
  return {
    TAR_FILETYPE: 'f',
    TAR_MODE: `0${mode.toString(8)}`,
    TAR_FILENAME: name,
    TAR_REALNAME: name,
    TAR_UNAME: user,
    TAR_GNAME: group,
    TAR_UID: uid,
    TAR_GID: gid,
    TAR_SIZE: size,
    TAR_MTIME: time,
    TAR_ATIME: time,
    TAR_CTIME: time,
  };
}

/** Node can put only UTF-8 into a variable, so the shell spells any other name out from octal digits. */
function settingExactName(name: string): string {
  if (typeof fsPath(name) === 'string') return '';
  const octal = [...encodeName(name)].map((byte) => `\\${byte.toString(8)}`).join('');
  return `TAR_FILENAME=$(printf '${octal}.'); TAR_FILENAME=\${TAR_FILENAME%.}; TAR_REALNAME=$TAR_FILENAME; `;
}

/** Returns the function that runs the command for one file. */
export function toCommand(command: string, { request, display, signal }: Invocation): TarOptions['eachFile'] {
  const ignoresStatus = request.args.toggle('ignore-command-error', 'no-ignore-command-error');
  const ofRun = scriptVariables(request);
  return async (member, content) => {
    display.pause();
    const env = environmentWith({ ...ofRun, TAR_VOLUME: display.progress.volumes, ...memberVariables(member) });
    const script = settingExactName(member.name) + command;
    const child = spawn(...withExactEnvironment('/bin/sh', ['-c', script], env), {
      env,
      stdio: ['pipe', 'inherit', 'inherit'],
      signal,
    });
    const ending = failureOf(child);
    child.stdin.on('error', () => undefined);
    try {
      for await (const bytes of content) await writeTo(child.stdin, bytes, signal);
    } catch (error) {
      // A command need not read all of the file. After any other error, it would take a cut file for whole.
      if (!hasCode(error, 'EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED')) child.kill();
    }
    child.stdin.end();
    const failure = await ending;
    throwIfAborted(signal);
    if (failure && !ignoresStatus) throw new TapeError('ERR_HOOK', `the command ${failure.reason}`);
  };
}
