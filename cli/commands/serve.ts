import { once } from 'node:events';
import { optionName, SETTINGS, type Setting, type Settings } from '../../server/settings/table.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { collectYoungGarbageOften } from '../../shared/system/young-garbage.js';
import { describeError } from '../../shared/system/errors.js';
import { defineCommand, listOption, textOption, valueOption, type Flag } from '../command.js';
import { returnMemoryWhenIdle } from '../idle-memory.js';
import { printLines } from '../line-output.js';
import { abortOn } from '../program.js';

const FLAGS: [key: string, setting: Setting][] = Object.entries(SETTINGS).filter(([key]) => key !== 'token');
/** Each use of the flag names one device. */
const flagOf = (key: string): string => (key === 'devices' ? 'device' : key);

function optionFor(key: string, { kind, value = '', help }: Setting): Flag {
  if (kind === 'switch') return { type: 'boolean', describe: help };
  if (kind === 'path') return textOption(value, help);
  return typeof kind === 'string'
    ? listOption(value, help)
    : valueOption(value, help, (text) => kind(text, `--${key}`));
}

async function serve(flags: Settings, config: string | undefined): Promise<void> {
  const stop = abortOn('SIGTERM', 'SIGINT');
  await collectYoungGarbageOften();
  // Until the server is up there is nothing to reload, and the signal must not end it.
  process.on('SIGHUP', () => undefined);

  const [{ startServer }, { createLogger }, { resolveSettings }, { welcome }] = await Promise.all([
    import('../../server/server.js'),
    import('../../server/log.js'),
    import('../../server/settings/resolve.js'),
    import('../welcome.js'),
  ]);
  const settings = await resolveSettings(flags, config);
  const logger = createLogger(settings.log, settings.logFile);
  const server = await startServer({ ...settings, logger });
  const reload = async (): Promise<void> => {
    try {
      await server.reload({ ...(await resolveSettings(flags, config)), logger });
      logger.info('reloaded');
    } catch (error) {
      logger.warn('reload failed, so the old settings stay', { reason: describeError(error) });
    }
  };
  let reloading = Promise.resolve();
  process.on('SIGHUP', () => {
    reloading = reloading.then(reload);
  });
  try {
    if (settings.urlsFile) await replaceFile(settings.urlsFile, `${Object.values(server.urls).join('\n')}\n`, 0o666);
    printLines(await welcome(server, settings));
    returnMemoryWhenIdle();
    if (!stop.aborted) await once(stop, 'abort');
  } finally {
    await server.close();
  }
}

const SETTING_FLAGS = Object.fromEntries(FLAGS.map(([key, setting]) => [flagOf(key), optionFor(key, setting)]));

function settingsIn(flags: Record<string, unknown>): Settings {
  return Object.fromEntries(FLAGS.map(([key]) => [optionName(key), flags[flagOf(key)]]));
}

export const serveCommand = defineCommand({
  name: 'serve',
  summary: 'Serve drives, virtual tapes and files over ssh, TCP and WebSocket',
  paragraphs: [
    'Each option is also a key in the settings file, and a variable such as TAPEWIRE_SERVE_TLS_CERT. ' +
      'For --device, they are devices and TAPEWIRE_SERVE_DEVICES, and --config has only TAPEWIRE_CONFIG. ' +
      'Without --config, the file is ~/.config/tapewire/server.toml, or else /etc/tapewire/server.toml.',
    'SIGHUP reloads the settings, and SIGTERM closes every device cleanly.',
  ],
  flags: { config: textOption('FILE', 'A TOML file with the same settings, and users'), ...SETTING_FLAGS },
  examples: [
    ['tapewire serve', 'Serve one virtual drive, on loopback.'],
    ['tapewire serve --store s3://backups/tapes', 'Keep the virtual tapes in a bucket.'],
    ['tapewire serve --ssh 0.0.0.0:7422 --device /dev/nst0', 'Serve a real drive over ssh.'],
  ],
  manual: 'server.md',
  run: (flags) => serve(settingsIn(flags), flags.config),
});
