// A program's help pages as a completion script for bash.
import { lastWordOf, pageAndAllBelow, type HelpPage, type OptionForm } from '../../cli/help/page.js';
import { shellQuoted } from '../../shared/text/quoting.js';
import { formsIn, functionNameOf, candidatesFor } from './candidates.js';

function flagsOf({ letter, name }: OptionForm): string[] {
  return [...(letter ? [`-${letter}`] : []), ...(name ? [`--${name}`] : [])];
}

/** An option with an optional value takes it only behind "=", so it is no sign that a value follows. */
function valueCase(form: OptionForm): string[] {
  if (form.value === undefined || form.isValueOptional) return [];
  const candidates = candidatesFor(form.value);
  const action =
    typeof candidates === 'string'
      ? `candidates=${candidates}`
      : `candidates=words words=${shellQuoted(candidates.join(' '))}`;
  return [`        ${flagsOf(form).map(shellQuoted).join(' | ')}) ${action} ;;`];
}

function commandCase(page: HelpPage): string[] {
  const forms = formsIn(page);
  const [operand] = page.operands;
  const firstWords = page.subcommands.length > 0 ? page.subcommands.map(lastWordOf) : (operand?.choices ?? []);
  const options = forms.flatMap(({ letter, name }) => (name ? `--${name}` : `-${letter}`));
  return [
    `    ${shellQuoted(page.name)})`,
    `      options=${shellQuoted(options.join(' '))}`,
    `      first_words=${shellQuoted(firstWords.join(' '))}`,
    ...(operand?.startsProgram ? ['      starts_program=yes'] : []),
    '      case $previous in',
    ...forms.flatMap(valueCase),
    '      esac',
    '      ;;',
  ];
}

export function bashCompletion(program: HelpPage): string {
  const pages = pageAndAllBelow(program);
  const name = functionNameOf(program);
  return `# bash completion for ${program.name}. It is generated from the program's command tables.
${name}() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]}
  # bash splits --name=value into three words.
  if [[ $current == = ]]; then
    current=
  elif [[ $previous == = ]]; then
    previous=\${COMP_WORDS[COMP_CWORD - 2]}
  fi

  local command=${program.name} word
  local typed=("\${COMP_WORDS[@]:1:COMP_CWORD - 1}")
  for word in "\${typed[@]}"; do
    case "$command $word" in
      ${pages.map((page) => shellQuoted(page.name)).join(' | ')}) command="$command $word" ;;
    esac
  done

  local options= first_words= starts_program= candidates= words=
  case $command in
${pages.flatMap(commandCase).join('\n')}
  esac

  for word in "\${typed[@]}"; do
    [[ " $first_words " == *" $word "* ]] || continue
    first_words=
    [[ -z $starts_program ]] || candidates=files
  done
  # A word with a slash is the path of a script.
  [[ -z $starts_program || $current != */* ]] || candidates=\${candidates:-files}
  if [[ -z $candidates && $current == -* ]]; then
    candidates=words words=$options
  elif [[ -z $candidates && -n $first_words ]]; then
    candidates=words words=$first_words
  fi

  COMPREPLY=()
  case $candidates in
    words) mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current") ;;
    folders) compopt -o dirnames ;;
    nothing) ;;
    *) compopt -o default ;;
  esac
}
complete -F ${name} ${program.name}
`;
}
