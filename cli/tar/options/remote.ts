import { dialectNamed } from '../../../protocol/dialects.js';
import { parseSize } from '../../../shared/text/sizes.js';
import type { Context, TarOptions } from './context.js';

export function remoteOptions({ given }: Context): TarOptions {
  return {
    forceLocal: given.flag('force-local'),
    rshCommand: given.last('rsh-command'),
    rmtCommand: given.last('rmt-command'),
    dialect: given.read('dialect', (name) => dialectNamed(name).name),
    writeBehind: given.flag('write-behind'),
    window: given.read('window', parseSize),
  };
}
