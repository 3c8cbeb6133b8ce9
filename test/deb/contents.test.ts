// What the packages hold, as Debian's own tools see it.
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeLab } from '../lab/harness/index.js';
import { workspace } from '../package/upgrade-release.js';
import { built, NATIVE } from './built.js';

/** The field e_machine of ELF. */
const MACHINES = { amd64: 62, arm64: 183 };

for (const [architecture, machine] of Object.entries(MACHINES)) {
  describeLab(`the package for ${architecture}`, function (lab) {
    this.timeout(900_000);
    let host, file, root, home;
    const sh = async (script, options) =>
      (await host.sh(script, { cwd: root, timeoutMs: 800_000, ...options })).stdout;

    before(async () => {
      [host, { file }] = await Promise.all([lab.host('builder'), built(architecture)]);
      root = workspace();
      home = join(root, 'usr/lib/mxfallback');
      await sh(`dpkg-deb --extract '${file}' .`);
    });

    it('has its own Node, koffi and lmdb, and no binary for another machine', async () => {
      const binaries = (await sh(`find . -type f -name '*.node' -o -type f -name node`)).trim().split('\n');
      for (const part of ['bin/node', 'koffi', 'lmdb'])
        assert.ok(
          binaries.some((path) => path.includes(part)),
          part,
        );
      for (const path of binaries)
        assert.equal(readFileSync(join(root, path)).readUInt16LE(18), machine, path);
    });

    it('ships a licence for each library', async () => {
      const copyright = readFileSync(join(root, 'usr/share/doc/mxfallback/copyright'), 'utf8');
      const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
      for (const name of ['Node.js', ...Object.keys(dependencies)])
        assert.match(
          copyright,
          new RegExp(`^${name} \\d.*\n  (\\S*licen[cs]e|Copyright .* MIT terms)`, 'im'),
        );
      for (const path of copyright.match(/(?<=^ {2})node.*/gm)) assert.ok(existsSync(join(home, path)), path);
    });

    it('gets no error from lintian', async () => {
      await host.install('lintian');
      const { code, stdout, stderr } = await host.run(['lintian', '--allow-root', '--fail-on=error', file], {
        check: false,
        timeoutMs: 800_000,
      });
      assert.equal(code, 0, stdout + stderr);
    });

    if (architecture !== NATIVE) return;

    it('runs on an LTS release of Node', async () => {
      assert.match(await sh(`${home}/node/bin/node -p 'typeof process.release.lts'`), /^string/);
    });

    it('has a man page that formats without a warning', async () => {
      await host.install('groff-base');
      const page = await sh('zcat usr/share/man/man8/mxfallback.8.gz | groff -man -ww -Tascii -P-cbou 2>&1');
      assert.doesNotMatch(page, /troff:|warning:/);
      assert.match(page, /mxfallback report \[options\][^]*--since <period>\s+how far back/);
    });

    it('completes commands, flags and files in zsh', async () => {
      await host.install('zsh');
      await sh('mkdir /dev/pts; mount -n -t devpts -o newinstance devpts /dev/pts; ln -s pts/ptmx /dev/ptmx');
      host.writeFile(
        '/var/tmp/type.zsh',
        `zmodload zsh/zpty
        zpty shell zsh -f -i
        zpty -w shell 'fpath=(${root}/usr/share/zsh/vendor-completions $fpath); autoload compinit; compinit -u -D'
        zpty -w shell 'mxfallback() { print -r -- "GOT $*" END }'
        for line in $'doct\\t--js\\t' $'help doct\\t' $'report --config /etc/debian_v\\t'; do
          zpty -w shell "mxfallback $line"
          zpty -r shell seen '*GOT [a-z]* END*'
          print -r -- $seen
        done`,
      );
      assert.deepEqual(
        (await sh('zsh -f /var/tmp/type.zsh', { timeoutMs: 60_000 })).match(/(?<=GOT )[a-z].*(?= END)/g),
        ['doctor --json', 'help doctor', 'report --config /etc/debian_version'],
      );
    });
  });
}
