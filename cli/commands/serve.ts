import { once } from 'node:events';
import { dialectNamed } from '../../protocol/dialects.js';
import { countOption, listOption, printLines, sizeOption, textOption, valueOption, type Command } from '../command.js';
import { abortOn } from '../program.js';

export const serveCommand: Command = (parser, run) =>
  parser.command(
    'serve',
    'Serve drives, virtual tapes and files over ssh, TCP and WebSocket',
    (command) =>
      command
        .options({
          data: textOption('Folder for tapes, the token and the host key'),
          tcp: textOption('Listen for rmt on HOST:PORT'),
          ssh: textOption('Listen for ssh on HOST:PORT'),
          http: textOption('Listen for HTTP and WebSocket on HOST:PORT'),
          'authorized-keys': textOption('Public keys that may log in by ssh'),
          auth: { type: 'boolean', describe: 'Ask for the token; --no-auth turns it off' },
          drives: countOption('--drives', 'Number of virtual drives (default 1)', 1000),
          capacity: sizeOption('--capacity', "Bytes on each drive's own tape, up to the early warning"),
          reserve: sizeOption('--reserve', 'Bytes that fit after the early warning (default 512K)'),
          files: listOption('Export the files in a folder; repeatable'),
          device: listOption('Export a real drive or one file; repeatable'),
          dialect: valueOption("The stock clients' system (default linux)", (name) => dialectNamed(name).name),
        })
        .example('$0 serve', 'One virtual drive, on loopback')
        .example('$0 serve --ssh 0.0.0.0:7422 --device /dev/nst0', 'A real drive, over ssh'),
    (flags) =>
      run(async () => {
        const [{ startServer }, { createLogger }, { welcome }] = await Promise.all([
          import('../../server/server.js'),
          import('../../server/log.js'),
          import('../welcome.js'),
        ]);
        const stop = abortOn('SIGTERM', 'SIGINT');
        const server = await startServer({ ...flags, devices: flags.device, logger: createLogger() });
        printLines(welcome(server));
        if (!stop.aborted) await once(stop, 'abort');
        await server.close();
      }),
  );
