import yargs from 'yargs';
import { usageError } from '../shared/errors.js';
import { serveCommand } from './commands/serve.js';
import { EXIT_FAILED, runProgram, version } from './program.js';

const COMMANDS = [serveCommand];

async function main(words: string[]): Promise<number> {
  // A reader such as `head` has seen enough. That is no news, but it is no success either.
  process.stdout.on('error', () => process.exit(EXIT_FAILED));
  let work: (() => Promise<number | void>) | undefined;
  const parser = yargs(words)
    .scriptName('tapewire')
    .locale('en')
    .version(version())
    .alias('help', 'h')
    .strict()
    .demandCommand(1, 'name a command')
    .parserConfiguration({ 'parse-numbers': false, 'parse-positional-numbers': false, 'dot-notation': false })
    .wrap(Math.min(110, process.stdout.columns || 110))
    .exitProcess(false)
    .fail((message, error) => {
      throw usageError(`${(message ?? error.message).replace(/\s*\n\s*/g, ' ')}; see --help`);
    });
  for (const add of COMMANDS) add(parser, (chosen) => (work = chosen));
  await parser.parseAsync();
  return (await work?.()) ?? 0;
}

await runProgram('tapewire', () => main(process.argv.slice(2)));
