import { existsSync } from 'node:fs';
import type { VolumeRequest } from '../../archive/volumes/volume-changer.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { parseCount } from '../../shared/text/sizes.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { complain } from '../program.js';
import { ask, runHook } from '../terminal.js';

/** `--volno-file`: the number that prompts and scripts give the first volume. */
export function readVolumeNumber(path: string): number {
  const text = existsSync(path) ? readTextFile(path, 'the volume number file').trim() : '';
  return text === '' ? 1 : parseCount(text, `the volume number file ${path}`);
}

export function saveVolumeNumber(path: string, number: number): Promise<void> {
  return replaceFile(path, `${number}\n`);
}

interface ChangeSettings {
  addresses: string[];
  script: string | undefined;
  firstNumber: number;
  /** GNU tar's TAR_ variables. */
  variables: Record<string, string | number>;
  stdinIsFree: boolean;
  signal: AbortSignal;
}

/** Gives the address that the person has made ready, or undefined to quit. */
async function askPerson(number: number, address: string, settings: ChangeSettings): Promise<string | undefined> {
  const question = `Prepare volume #${number} for ${address} and hit return (n NAME: another address; q: quit): `;
  for (;;) {
    const answer = await ask(question, settings);
    if (answer === undefined || /^q/i.test(answer)) return undefined;
    const named = /^n\s+(.+)$/i.exec(answer)?.[1];
    if (named) return named;
    if (/^(y.*)?$/i.test(answer)) return address;
  }
}

/** The script may name another address on descriptor 3. */
async function askScript(script: string, number: number, address: string, settings: ChangeSettings): Promise<string> {
  const variables = { ...settings.variables, TAR_ARCHIVE: address, TAR_VOLUME: number, TAR_FD: 3 };
  const named = await runHook(script, variables, settings.signal);
  return named || address;
}

/**
 * As in GNU tar,
 * the -f addresses are used in turn, and from the second round on a script or a person changes the medium.
 */
export function volumeChange(settings: ChangeSettings): (request: VolumeRequest) => Promise<string | undefined> {
  const { script, firstNumber } = settings;
  const rotation = [...settings.addresses];
  return async ({ volume, address, rejected }) => {
    const number = firstNumber + volume - 1;
    if (rejected) {
      // A script would load the same wrong volume again, or skip one.
      if (script !== undefined) return undefined;
      complain('tapewire', rejected.message);
      return askPerson(number, address, settings);
    }
    const inTurn = rotation.shift() ?? address;
    const next =
      script === undefined
        ? await askPerson(number, inTurn, settings)
        : await askScript(script, number, inTurn, settings);
    rotation.push(next ?? inTurn);
    return next;
  };
}
