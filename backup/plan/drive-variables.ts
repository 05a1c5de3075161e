import { resolve } from 'node:path';
import type { AddressOptions } from '../../client/open-address.js';

/**
 * Returns the variables that name the drive to a hook. A local /dev/rmt0 depends on the job's store and data folder.
 */
export function driveVariables(tape: string, { store, dataFolder }: AddressOptions): Record<string, string> {
  const variables: Record<string, string> = { TAPE: tape };
  if (dataFolder !== undefined) {
    // The job's data folder outranks a store in the environment, so the command must not see that either.
    Object.assign(variables, { TAPEWIRE_DATA: resolve(dataFolder), TAPEWIRE_STORE: '', TAPEWIRE_SERVE_STORE: '' });
  }
  if (store !== undefined) variables.TAPEWIRE_STORE = store;
  return variables;
}
