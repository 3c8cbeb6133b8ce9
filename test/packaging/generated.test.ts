// The man page and the completions. test/deb/ gives them to man and zsh.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { Command, Option } from 'commander';
import { describeCommand, readCommands } from '../../packaging/commands.js';
import { bashCompletion, zshCompletion } from '../../packaging/completion.js';
import { manPage } from '../../packaging/man.js';

/** What bash offers at the end of the line. */
function offers(root, line) {
  const ask = `COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
    _mxfallback mxfallback "\${@: -1}" "\${@: -2:1}"; echo "\${COMPREPLY[@]}"`;
  const args = ['-c', bashCompletion(root) + ask, 'bash', 'mxfallback', ...line.split(' ')];
  return execFileSync('bash', args, { encoding: 'utf8' }).trim();
}

describe('the man page and the completions', () => {
  let root;
  before(async () => (root = await readCommands()));

  it('have every command and flag', async () => {
    const { program } = await import('../../src/commands/program.js');
    const [man, zsh] = [manPage(root, '1.0.0', new Date(0)).replaceAll('\\-', '-'), zshCompletion(root)];
    assert.ok(program.commands.length > 10);
    assert.deepEqual(offers(root, '').split(' '), [...program.commands.map((each) => each.name()), 'help']);
    for (const command of program.commands) {
      const section = man.split('\n.SS "').find((text) => text.startsWith(`mxfallback ${command.name()} `));
      const inZsh = zsh.split(`\n_mxfallback_${command.name()}() {`)[1].split('\n}')[0];
      const inBash = offers(root, `${command.name()} --`).split(' ');
      for (const { long } of command.options.filter(({ hidden }) => !hidden))
        assert.ok(section.includes(long) && inZsh.includes(long) && inBash.includes(long), long);
    }
    assert.match(man, /^mxfallback explain 198\.51\.100\.7$/m);
  });

  for (const [line, expected] of [
    ['doc', 'doctor'],
    ['help doc', 'doctor'],
    ['doctor --js', '--json'],
    ['doctor --config package.j', 'package.json'],
    ['doctor --config = package.j', 'package.json'],
    ['replay package.j', 'package.json'],
    ['report --since package.j', ''],
  ]) {
    it(`complete "${line}" in bash`, () => assert.equal(offers(root, line), expected));
  }

  it('take up a new command, with its own commands, choices and odd text', () => {
    const top = new Command('mxfallback');
    const inner = top.command('move').description(".it's a \\ é").command('in');
    inner.addOption(new Option('--from <kind>', 'a [b]: c').choices(['here', 'there']));
    const page = describeCommand(top);
    assert.deepEqual([offers(page, 'move i'), offers(page, 'move in --from t')], ['in', 'there']);
    assert.ok(manPage(page, '1.0.0', new Date(0)).includes('\n\\&.it\\(aqs a \\e \\[u00E9].\n'));
    assert.match(zshCompletion(page), /'--from=\[a \\\[b\\\]\\: c .*\]:value:\(here there\)'/);
  });
});
