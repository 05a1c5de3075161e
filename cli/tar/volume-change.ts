import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { VolumeRequest } from '../../archive/volumes/volume-changer.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { TapeError } from '../../shared/system/errors.js';
import { parseCount } from '../../shared/text/counted.js';
import { readTextFile } from '../../shared/text/text-file.js';
import { runHook } from '../../shared/system/hooks.js';
import { ask } from '../terminal.js';
import { scriptVariables, type Invocation } from './invocation.js';
import { stdinIsFree } from './request.js';

const ANSWERS = [
  ' y or return   go on',
  ' n NAME        use another address for this volume and the later ones',
  ' q             give up',
  ' ?             print this list',
];

function readVolumeNumber(path: string | undefined): number {
  const text = path !== undefined && existsSync(path) ? readTextFile(path, 'the volume number file').trim() : '';
  return text === '' ? 1 : parseCount(text, `the volume number file ${path}`);
}

/**
 * As in GNU tar, the -f addresses are used in order, and from the second round on a script or a person changes the
 * medium.
 */
export class VolumeChange {
  private readonly rotation: string[];
  private readonly numberFile: string | undefined;
  /** The number that prompts and scripts give the first volume. */
  private readonly firstNumber: number;

  constructor(private readonly invocation: Invocation) {
    const { addresses, args } = invocation.request;
    this.rotation = [...addresses];
    this.numberFile = args.last('volno-file');
    this.firstNumber = readVolumeNumber(this.numberFile);
  }

  /** Notes the number of the volume in use, for a script and for the next run. */
  async saveNumber(): Promise<void> {
    const number = this.firstNumber + this.invocation.display.progress.volumes - 1;
    if (this.numberFile !== undefined) await replaceFile(this.numberFile, `${number}\n`, 0o666);
  }

  async next(request: VolumeRequest): Promise<string | undefined> {
    const address = await this.nextAddress(request);
    if (address !== '-') return address;
    throw new TapeError(
      'ERR_NO_VOLUME',
      'a standard stream can hold only one volume; name a file or a drive for the next',
    );
  }

  private async nextAddress({ volume, address, rejected }: VolumeRequest): Promise<string | undefined> {
    const { request, display } = this.invocation;
    const script = request.args.last('info-script');
    const number = this.firstNumber + volume - 1;
    display.pause();
    if (rejected) {
      // A script would load the same wrong volume again, or skip one.
      if (script !== undefined) return undefined;
      display.say(rejected.message);
      return this.askUser(number, address);
    }
    const scheduled = this.rotation.shift() ?? address;
    const next =
      script === undefined ? await this.askUser(number, scheduled) : await this.askScript(script, number, scheduled);
    this.rotation.push(next ?? scheduled);
    return next;
  }

  /** Returns the address that the person has made ready, or undefined to quit. */
  private async askUser(number: number, address: string): Promise<string | undefined> {
    const { request, signal } = this.invocation;
    const offersShell = !request.args.has('restrict');
    const question = `Prepare volume #${number} for ${address} and hit return (n NAME: another address; q: quit; ?: help): `;
    for (;;) {
      const answer = await ask(question, { signal, stdinIsFree: stdinIsFree(request) });
      if (answer === undefined || /^q/i.test(answer)) return undefined;
      const named = /^n\s+(.+)$/i.exec(answer)?.[1];
      if (named) return named;
      if (/^(y.*)?$/i.test(answer)) return address;
      if (offersShell && answer.startsWith('!')) {
        spawnSync(process.env.SHELL || '/bin/sh', ['-i'], { stdio: 'inherit' });
      } else {
        process.stderr.write(`${[...ANSWERS, ...(offersShell ? [' !             start a shell'] : [])].join('\n')}\n`);
      }
    }
  }

  /** The script may name another address on descriptor 3. */
  private async askScript(script: string, number: number, address: string): Promise<string> {
    const { request, signal } = this.invocation;
    await this.saveNumber();
    const variables = { ...scriptVariables(request), TAR_ARCHIVE: address, TAR_VOLUME: number, TAR_FD: 3 };
    const named = await runHook(script, variables, signal);
    return named || address;
  }
}
