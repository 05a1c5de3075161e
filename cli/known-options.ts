// Refuses an unknown option by the name that was typed. yargs would name it twice, once in camel case.
import { parseArgs, type ParseArgsConfig } from 'node:util';
import { usageError } from '../shared/system/errors.js';
import { likelyMeant } from '../shared/text/unknown-options.js';
import { VERSION_OPTION, type OptionForm } from './help/page.js';
import { pageAmong } from './help/routing.js';

/** A value that starts with a dash must not pass for an option. */
function configOf(forms: OptionForm[]): NonNullable<ParseArgsConfig['options']> {
  const entries = forms.map(({ name, letter, value }) => {
    const option = { type: value === undefined ? 'boolean' : 'string', ...(letter && { short: letter }) } as const;
    return [name ?? letter!, option] as const;
  });
  return Object.fromEntries(entries);
}

export function requireKnownOptions(words: string[]): void {
  const page = pageAmong(words);
  // Behind a leading flag, the word that looks like the command may be that flag's value.
  if (page.subcommands.length > 0 || words[0]?.startsWith('-')) return;
  const helps = [...page.groups.flatMap((group) => group.options), VERSION_OPTION];
  const options = configOf(helps.flatMap(({ forms }) => forms));
  const known = Object.keys(options);
  for (const token of parseArgs({ args: words, options, strict: false, tokens: true }).tokens) {
    if (token.kind !== 'option' || /^-\d/.test(words[token.index]!)) continue;
    if (known.includes(token.name) || known.includes(token.name.replace(/^no-/, ''))) continue;
    const meant = token.name.length > 1 && likelyMeant(token.name, known);
    throw usageError(
      `${page.name.replace('tapewire ', '')} has no option ${token.rawName}; ${meant ? `did you mean --${meant}?` : 'see --help'}`,
    );
  }
}
