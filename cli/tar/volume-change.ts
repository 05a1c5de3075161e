import { existsSync } from 'node:fs';
import type { VolumeRequest } from '../../archive/volumes/volume-changer.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { parseCount } from '../../shared/text/sizes.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { complain } from '../program.js';
import { ask, runHook } from '../terminal.js';

/** `--volno-file`: the number that prompts and scripts give the first volume. */
export function readVolumeNumber(path: string | undefined): number {
  const text = path !== undefined && existsSync(path) ? readTextFile(path, 'the volume number file').trim() : '';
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

/** As in GNU tar, the -f addresses are used in turn, and from the second round on a script or a person changes the medium. */
export function volumeChange({
  addresses,
  script,
  firstNumber,
  variables,
  ...asking
}: ChangeSettings): (request: VolumeRequest) => Promise<string | undefined> {
  const rotation = [...addresses];
  let turn = -1;
  return async ({ volume, address, rejected }) => {
    // A script would load the same wrong volume again, or skip one.
    if (rejected && script !== undefined) return undefined;
    if (rejected) complain('tapewire', rejected.message);
    else turn = (turn + 1) % rotation.length;
    const number = firstNumber + volume - 1;
    let next = rejected ? address : rotation[turn]!;
    if (script !== undefined) {
      next =
        (await runHook(script, { ...variables, TAR_ARCHIVE: next, TAR_VOLUME: number, TAR_FD: 3 }, asking.signal)) ||
        next;
    } else {
      for (;;) {
        const answer = await ask(
          `Prepare volume #${number} for ${next} and hit return (n NAME: another address; q: quit): `,
          asking,
        );
        if (answer === undefined || /^q/i.test(answer)) return undefined;
        const named = /^n\s+(.+)$/i.exec(answer)?.[1];
        next = named ?? next;
        if (named || /^(y.*)?$/i.test(answer)) break;
      }
    }
    if (!rejected) rotation[turn] = next;
    return next;
  };
}
