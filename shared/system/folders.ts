import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

function xdgFolder(variable: string, fallback: string): string {
  const given = process.env[variable];
  return join(given && isAbsolute(given) ? given : join(homedir(), fallback), 'tapewire');
}

export function defaultDataFolder(): string {
  return resolve(process.env.TAPEWIRE_DATA || xdgFolder('XDG_DATA_HOME', '.local/share'));
}

export function stateFolder(): string {
  return xdgFolder('XDG_STATE_HOME', '.local/state');
}

export const SYSTEM_CONFIG_FOLDER = '/etc/tapewire';

export function configFolder(): string {
  return xdgFolder('XDG_CONFIG_HOME', '.config');
}

/** A file of the installed package. Built code, bundled or not, lies three folders below its root. */
export function packageFile(path: string): string {
  return fileURLToPath(new URL(`../../../${path}`, import.meta.url));
}
