import type { AppendOptions } from '../../../archive/append.js';
import type { CreateOptions } from '../../../archive/create.js';
import type { ExtractOptions } from '../../../archive/extract.js';
import { usageError } from '../../../shared/system/errors.js';
import type { Arguments } from '../arguments.js';
import type { Operation, OptionName } from '../option-table.js';

export type TarOptions = CreateOptions & AppendOptions & ExtractOptions;

/** The operations whose operands name files. Those of the other operations name members. */
export const STORING_OPERATIONS: Operation[] = ['create', 'append', 'update', 'concatenate'];
export const READING_OPERATIONS: Operation[] = ['list', 'extract', 'compare', 'test-label'];

/** What each group of options is read from. */
export interface OptionContext {
  args: Arguments;
  operation: Operation;
  /** The first address that -f names. */
  address: string;
}

/** Returns whether the option is in force. With another operation it is refused, unless only TAR_OPTIONS has it. */
export function appliesTo({ args, operation }: OptionContext, name: OptionName, operations: Operation[]): boolean {
  const argument = args.lastOf(name);
  if (!argument || operations.includes(operation)) return argument !== undefined;
  if (argument.isDefault) return false;
  throw usageError(`--${name} does nothing with --${operation}; leave it out`);
}
