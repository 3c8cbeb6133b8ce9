/** Completion for bash and zsh. Both find the command among the words typed, and then offer what it takes. */
import { everyPage, type Flag, type Page, type Value } from './commands.js';

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
const nameOf = ({ path }: Page): string => path.at(-1)!;
const keyOf = ({ path }: Page): string => ['', ...path].join('/');

/** `help` takes the name of a command. */
const commandsAfter = (page: Page, root: Page): readonly Page[] =>
  keyOf(page) === '/help' ? root.commands : page.commands;

export function bashCompletion(root: Page): string {
  const pages = everyPage(root);
  const offer = (value: Value): string => (value === 'file' ? 'files=1' : `words=${quoted(value.join(' '))}`);
  const cases = pages.flatMap((page) => {
    const key = keyOf(page);
    const commands = commandsAfter(page, root).map(nameOf);
    const operand = commands.length > 0 ? commands : (page.operands[0]?.value ?? []);
    const flags = page.flags.flatMap(({ names }) => names);
    return [
      ...page.flags.flatMap(({ names, value }) =>
        value ? `${names.map((name) => quoted(`${key} ${name}`)).join(' | ')}) ${offer(value)} ;;` : [],
      ),
      `${quoted(`${key} `)}*) if [[ $word == -* ]]; then ${offer(flags)}; else ${offer(operand)}; fi ;;`,
    ];
  });
  return `# bash completion for mxfallback, generated from its commands.
_mxfallback() {
  local word=$2 before=$3 command='' each words='' files=''
  # bash splits --config=FILE into three words.
  [[ $before != = ]] || before=\${COMP_WORDS[COMP_CWORD - 2]}
  for each in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $command/$each in ${pages.slice(1).map(keyOf).join(' | ')}) command+=/$each ;; esac
  done
  case "$command $before" in
    ${cases.join('\n    ')}
  esac
  if [[ $files ]]; then
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen -f -- "$word")
  else
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
  fi
}
complete -F _mxfallback mxfallback
`;
}

export function zshCompletion(root: Page): string {
  const action = (value: Value): string =>
    value === 'file' ? '_files' : value.length > 0 ? `(${value.join(' ')})` : ' ';
  const plain = (text: string): string => text.replace(/[\\[\]:]/g, '\\$&');
  const flagSpecs = ({ names, description, value, repeats }: Flag): string[] =>
    names.map((name) => {
      const joiner = !value ? '' : name.startsWith('--') ? '=' : '+';
      return `${repeats ? '*' : ''}${name}${joiner}[${plain(description)}]${value ? `:value:${action(value)}` : ''}`;
    });
  const functionOf = ({ path }: Page): string => ['_mxfallback', ...path].join('_');

  function definition(page: Page): string {
    const commands = commandsAfter(page, root);
    const specs = [
      ...page.flags.flatMap(flagSpecs),
      ...(commands.length > 0
        ? [':command:->command', '*::argument:->argument']
        : page.operands.map(({ term, value }) => `:${plain(term)}:${action(value)}`)),
    ];
    const ask = `_arguments ${specs.map(quoted).join(' \\\n    ')}`;
    if (commands.length === 0) return `${functionOf(page)}() {\n  ${ask}\n}`;
    return `${functionOf(page)}() {
  local context state state_descr line
  local -A opt_args
  local -a known=(
    ${commands.map((each) => quoted(`${nameOf(each)}:${each.description}`)).join('\n    ')}
  )
  ${ask} && return
  case $state in
    command) _describe command known ;;
    argument) (( $+functions[${functionOf(page)}_$words[1]] )) && ${functionOf(page)}_$words[1] ;;
  esac
}`;
  }

  return `#compdef mxfallback
# Generated from its commands.
${everyPage(root).map(definition).join('\n')}
_mxfallback "$@"
`;
}
