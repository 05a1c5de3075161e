import { parseCount } from '../../../shared/text/sizes.js';
import { complain } from '../../program.js';
import type { Operation } from '../option-table.js';
import { appliesTo, READING, type Context, type TarOptions } from './context.js';

const OPERATIONS: Operation[] = ['create', ...READING];

function parseLevel(text: string): 0 | undefined {
  // To GNU tar too, a higher level only means "go on from the snapshot".
  return parseCount(text, '--level') === 0 ? 0 : undefined;
}

export function incrementalOptions(context: Context): TarOptions {
  const { given } = context;
  const isListed = appliesTo(context, 'listed-incremental', OPERATIONS);
  if (given.has('level') && !isListed) complain('tapewire', '--level has no effect without -g');
  return {
    snapshot: isListed ? given.last('listed-incremental') : undefined,
    incremental: appliesTo(context, 'incremental', OPERATIONS) || isListed,
    level: given.read('level', parseLevel),
    checkDevice: given.toggle('check-device', 'no-check-device'),
  };
}
