import { resolve } from 'node:path';
import type { AddressOptions } from '../../client/open-address.js';

const PLACE_KEYS = ['store', 'dataFolder', 'changer'] as const;

export type DrivePlace = Pick<AddressOptions, (typeof PLACE_KEYS)[number]>;

/** Takes the place from options that have failed their check, so that any value may be of the wrong type. */
export function uncheckedPlace(options: Partial<Record<keyof DrivePlace, unknown>> | null): DrivePlace {
  const texts = PLACE_KEYS.filter((key) => typeof options?.[key] === 'string');
  return Object.fromEntries(texts.map((key) => [key, options![key]]));
}

/**
 * Returns the variables that name the drive to a hook. A local /dev/rmt0 depends on the job's store and data folder.
 */
export function driveVariables(tape: string, { store, dataFolder, changer }: DrivePlace): Record<string, string> {
  const variables: Record<string, string> = { TAPE: tape };
  if (dataFolder !== undefined) {
    // The job's data folder outranks a store in the environment, so the command must not see that either.
    Object.assign(variables, { TAPEWIRE_DATA: resolve(dataFolder), TAPEWIRE_STORE: '', TAPEWIRE_SERVE_STORE: '' });
  }
  if (store !== undefined) variables.TAPEWIRE_STORE = store;
  if (changer !== undefined) variables.TAPEWIRE_CHANGER = changer;
  return variables;
}
