import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { storeFromEnvironment } from '../../shared/device/store-url.js';
import { usageError } from '../../shared/system/errors.js';
import { configFolder, SYSTEM_CONFIG_FOLDER } from '../../shared/system/folders.js';
import { optionName, settingNamed, type Setting, type Settings } from './table.js';

const PREFIX = 'TAPEWIRE_SERVE_';

function fromText({ kind }: Setting, text: string, what: string): unknown {
  if (typeof kind === 'function') return kind(text, what);
  if (kind === 'path') return text;
  if (kind !== 'switch') {
    return text
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean);
  }
  if (/^(true|yes|on|1|false|no|off|0)$/i.test(text)) return /^(true|yes|on|1)$/i.test(text);
  throw usageError(`${what} takes true or false, not "${text}"`);
}

function fromEnvironment(): Settings {
  const settings: Record<string, unknown> = {
    data: process.env.TAPEWIRE_DATA || undefined,
    store: storeFromEnvironment(),
  };
  for (const [name, text = ''] of Object.entries(process.env)) {
    if (!name.startsWith(PREFIX) || text.trim() === '') continue;
    const key = name.slice(PREFIX.length).toLowerCase().replaceAll('_', '-');
    const setting = settingNamed(key);
    if (!setting) throw usageError(`${name} is not a setting; see tapewire serve --help for their names`);
    settings[optionName(key)] = fromText(setting, text.trim(), name);
  }
  return settings;
}

function usualFile(): string | undefined {
  const own = join(configFolder(), 'server.toml');
  if (existsSync(own)) return own;
  const system = join(SYSTEM_CONFIG_FOLDER, 'server.toml');
  // A system file that this user may not look at is an error. Passing over it would lift all its limits.
  return statSync(system, { throwIfNoEntry: false }) ? system : undefined;
}

async function fromFile(file: string | undefined): Promise<Settings> {
  if (file === undefined) return {};
  const { readSettingsFile } = await import('./file.js');
  return readSettingsFile(file);
}

/** Flags beat the environment, which beats the file. `file` says which was read, if any. */
export async function resolveSettings(
  flags: Settings,
  config: string | undefined,
): Promise<Settings & { file: string | undefined }> {
  const file = config ?? (process.env.TAPEWIRE_CONFIG || usualFile());
  const settings: Record<string, unknown> = {};
  for (const layer of [await fromFile(file), fromEnvironment(), flags]) {
    // The two are one setting, so either outranks both from a lower layer.
    if (layer.token ?? layer.tokenFile) {
      settings.token = undefined;
      settings.tokenFile = undefined;
    }
    for (const [name, value] of Object.entries(layer)) if (value !== undefined) settings[name] = value;
  }
  return { ...settings, file };
}
