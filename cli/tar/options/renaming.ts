import { basename } from 'node:path';
import { compressionBySuffix } from '../../../archive/compression/kinds.js';
import { usageError } from '../../../shared/system/errors.js';
import { parseCount } from '../../../shared/text/sizes.js';
import type { Context, TarOptions } from './context.js';

/** The archive's name without .tar.gz and the like. */
function topLevelFor(address: string): string {
  const name = basename(address).replace(/^.*:/, '');
  const hasSuffix = name.endsWith('.tar') || compressionBySuffix(name) !== undefined;
  const stem = name.replace(/(\.tar)?\.[^.]*$/, '');
  if (hasSuffix && !/^\.*$/.test(stem)) return stem;
  throw usageError(`no folder can be named after "${address}"; name one with --one-top-level=DIR`);
}

export function renamingOptions({ given, address }: Context): TarOptions {
  const placing = given.oneOf('absolute-names', 'one-top-level');
  return {
    absoluteNames: placing?.name === 'absolute-names',
    oneTopLevel: placing?.name === 'one-top-level' ? placing.value || topLevelFor(address) : undefined,
    stripComponents: given.read('strip-components', parseCount),
    transform: given.all('transform'),
  };
}
