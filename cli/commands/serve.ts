import { once } from 'node:events';
import type { Options } from 'yargs';
import { optionName, SETTINGS, type Setting, type Settings } from '../../server/settings/table.js';
import { replaceFile } from '../../shared/system/durable-file.js';
import { collectYoungGarbageOften } from '../../shared/system/young-garbage.js';
import { describeError } from '../../shared/system/errors.js';
import { listOption, printLines, textOption, valueOption, type Command } from '../command.js';
import { returnMemoryWhenIdle } from '../idle-memory.js';
import { abortOn } from '../program.js';

const FLAGS: [key: string, setting: Setting][] = Object.entries(SETTINGS).filter(([key]) => key !== 'token');
/** Each use of the flag names one device. */
const flagOf = (key: string): string => (key === 'devices' ? 'device' : key);

function optionFor(key: string, { kind, help }: Setting): Options {
  if (kind === 'switch') return { type: 'boolean', describe: help };
  if (kind === 'path') return textOption(help);
  return typeof kind === 'string' ? listOption(help) : valueOption(help, (text) => kind(text, `--${key}`));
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
    if (settings.urlsFile) await replaceFile(settings.urlsFile, `${Object.values(server.urls).join('\n')}\n`);
    printLines(await welcome(server, settings));
    returnMemoryWhenIdle();
    if (!stop.aborted) await once(stop, 'abort');
  } finally {
    await server.close();
  }
}

export const serveCommand: Command = (parser, run) =>
  parser.command(
    'serve',
    'Serve drives, virtual tapes and files over ssh, TCP and WebSocket',
    (command) =>
      command
        .options({ config: textOption('A TOML file with the same settings, and users') })
        .options(Object.fromEntries(FLAGS.map(([key, setting]) => [flagOf(key), optionFor(key, setting)])))
        .epilogue('Each setting is also a variable, such as TAPEWIRE_SERVE_TLS_CERT. SIGHUP reloads.')
        .example('$0 serve', 'One virtual drive, on loopback')
        .example('$0 serve --store s3://backups/tapes', 'The virtual tapes live in a bucket')
        .example('$0 serve --ssh 0.0.0.0:7422 --device /dev/nst0', 'A real drive, over ssh'),
    (flags) =>
      run(() =>
        serve(
          Object.fromEntries(FLAGS.map(([key]) => [optionName(key), flags[flagOf(key)]])),
          flags.config as string | undefined,
        ),
      ),
  );
