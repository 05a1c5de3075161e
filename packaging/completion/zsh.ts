// A program's help pages as a completion function for zsh.
import { lastWordOf, pageAndAllBelow, type HelpPage, type OptionForm } from '../../cli/help/page.js';
import { shellQuoted } from '../../shared/text/quoting.js';
import { formsIn, functionNameOf, candidatesFor, type Candidates } from './candidates.js';

const ACTIONS = { files: '_files', folders: '_files -/', nothing: ' ' };

/** Brackets and colons divide the parts of a specification. */
const escaped = (text: string): string => text.replace(/[\\[\]:]/g, '\\$&');

function actionFor(candidates: Candidates): string {
  return typeof candidates === 'string' ? ACTIONS[candidates] : `(${candidates.join(' ')})`;
}

/** Describes an option in the notation of `_arguments`. The star lets an option be repeated. */
function optionSpecifications({ letter, name, value, isValueOptional, text }: OptionForm & { text: string }): string[] {
  const explanation = `[${escaped(text)}]`;
  let short = explanation;
  let long = explanation;
  if (value !== undefined) {
    const argument = `:${escaped(value)}:${actionFor(candidatesFor(value))}`;
    short = `+${explanation}${argument}`;
    long = isValueOptional ? `=-${explanation}:${argument}` : `=${explanation}${argument}`;
  }
  return [...(letter ? [`*-${letter}${short}`] : []), ...(name ? [`*--${name}${long}`] : [])];
}

function operandSpecifications({ operands, subcommands }: HelpPage): string[] {
  if (subcommands.length > 0) return ['(-)1: :->command', '(-)*:: :->rest'];
  const [first] = operands;
  if (!first?.choices) return ['*: :_files'];
  const choice = `:${first.name.toLowerCase()}:${actionFor(first.choices)}`;
  // zsh knows the options of tar and its kin.
  if (first.startsProgram) {
    return [`(-)1: :{_alternative "programs${choice}" "files:script:_files"}`, '(-)*:: :_normal'];
  }
  return first.choices.length === 0 ? [`*${choice}`] : [`1${choice}`, '*: :_files'];
}

function dispatchLines({ subcommands }: HelpPage): string[] {
  if (subcommands.length === 0) return [];
  const described = subcommands.map((command) => shellQuoted(`${lastWordOf(command)}:${command.summary}`));
  return [
    '  if [[ $state == command ]]; then',
    '    local -a choices=(',
    ...described.map((line) => `      ${line}`),
    '    )',
    '    _describe command choices',
    '  elif [[ $state == rest ]]; then',
    '    case $line[1] in',
    ...subcommands.map((command) => `      ${lastWordOf(command)}) ${functionNameOf(command)} ;;`),
    '    esac',
    '  fi',
  ];
}

function functionLines(page: HelpPage): string[] {
  const specifications = [...formsIn(page).flatMap(optionSpecifications), ...operandSpecifications(page)];
  return [
    `${functionNameOf(page)}() {`,
    '  local curcontext=$curcontext state state_descr line',
    '  local -A opt_args',
    '  _arguments -C -s : \\',
    `${specifications.map((specification) => `    ${shellQuoted(specification)}`).join(' \\\n')} && return`,
    ...dispatchLines(page),
    '}',
    '',
  ];
}

export function zshCompletion(program: HelpPage): string {
  const lines = [
    `#compdef ${program.name}`,
    "# It is generated from the program's command tables.",
    '',
    ...pageAndAllBelow(program).flatMap(functionLines),
    `${functionNameOf(program)} "$@"`,
  ];
  return `${lines.join('\n')}\n`;
}
