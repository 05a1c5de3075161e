import type { AppendOptions } from '../../../archive/append.js';
import type { CreateOptions } from '../../../archive/create.js';
import type { ExtractOptions } from '../../../archive/extract.js';
import { usageError } from '../../../shared/system/errors.js';
import type { Given } from '../arguments.js';
import type { Operation, OptionName } from '../option-table.js';

export type TarOptions = CreateOptions & AppendOptions & ExtractOptions;

/** For these the names are those of files, and for the others those of members. */
export const TAKING_FILES: Operation[] = ['create', 'append', 'update', 'concatenate'];
export const READING: Operation[] = ['list', 'extract', 'compare', 'test-label'];

/** What each group of options is read from. */
export interface Context {
  given: Given;
  operation: Operation;
  /** The first that -f names. */
  address: string;
}

/** Whether the option is in force. With another operation it is refused, unless only TAR_OPTIONS has it. */
export function appliesTo({ given, operation }: Context, name: OptionName, operations: Operation[]): boolean {
  const argument = given.lastOf(name);
  if (!argument || operations.includes(operation)) return argument !== undefined;
  if (argument.isDefault) return false;
  throw usageError(`--${name} does nothing with --${operation}; leave it out`);
}
