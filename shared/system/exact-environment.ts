// Node passes a variable that is not UTF-8 on with U+FFFD in it, and a changed path is another file.
import { readFileSync } from 'node:fs';
import { ignoring } from './errors.js';

const ASSIGNMENT = /^([A-Za-z_]\w*)=(.*)$/s;

/** The dot keeps the shell from dropping a newline at the end. */
function exportOf(name: string, bytes: Buffer): string {
  const octal = [...bytes].map((byte) => `\\${byte.toString(8)}`).join('');
  return `${name}=$(printf '${octal}.'); export ${name}="\${${name}%.}"; `;
}

/** Returns the program and the arguments to spawn. If need be, a shell first gives variables their own bytes back. */
export function withExactEnvironment(program: string, words: string[], env = process.env): [string, string[]] {
  if (!Object.values(env).some((value) => value?.includes('\ufffd'))) return [program, words];
  const entries = (ignoring(['ENOENT'], () => readFileSync('/proc/self/environ', 'latin1')) ?? '').split('\0');
  const exports = entries.map((entry) => {
    const [, name = '', value = ''] = ASSIGNMENT.exec(entry) ?? [];
    const bytes = Buffer.from(value, 'latin1');
    return env[name]?.includes('\ufffd') && env[name] === bytes.toString() ? exportOf(name, bytes) : '';
  });
  return ['/bin/sh', ['-c', `${exports.join('')}exec "$0" "$@"`, program, ...words]];
}
