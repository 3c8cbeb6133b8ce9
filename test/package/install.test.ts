// The package as a user gets it: installed outside the checkout, with no compiler to be found.
// Only npm's own fetching of the dependencies uses the network.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { scratch } from '../fixtures.js';
import {
  addSite,
  describeLab,
  RESOLVER,
  startPostfix,
  startSidecar,
  startUnbound,
  stubsFor,
} from '../lab/harness/index.js';
import { CHECKOUT } from '../lab/harness/packages.js';
import { workingTreeRepository } from './repository.js';

const { devDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const TSC = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
const SOURCES = ['npm pack', 'a git URL'];

/** A directory to be the whole PATH, so that there is no gcc, g++, make or python. */
function bareTools() {
  const directory = scratch();
  fs.symlinkSync(process.execPath, join(directory, 'node'));
  for (const name of ['npm', 'git', 'sh', 'sed', 'basename', 'uname']) {
    const path = execFileSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8' }).trim();
    fs.symlinkSync(path, join(directory, name));
  }
  return directory;
}

describeLab('the installed package', function (lab) {
  // Installing from git fetches the development tools and builds.
  this.timeout(400_000);
  const projects = {};
  let PATH, packed, sites, sender;

  async function run(cwd, program, ...args) {
    const env = { ...process.env, PATH, npm_config_prefer_offline: 'true', npm_config_audit: 'false' };
    const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) =>
      assert.fail(`${error.message}\n${error.stdout}`),
    );
    return stdout;
  }

  async function install(...args) {
    const project = scratch();
    // The worker runs from here as another user.
    fs.chmodSync(project, 0o755);
    fs.writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    fs.copyFileSync(join(import.meta.dirname, 'program.ts'), join(project, 'program.ts'));
    await run(project, 'npm', 'install', `@types/node@${devDependencies['@types/node']}`, ...args);
    return project;
  }

  async function fromPack() {
    const directory = scratch();
    const [tarball] = JSON.parse(
      await run(CHECKOUT, 'npm', 'pack', '--json', '--pack-destination', directory),
    );
    packed = new Map(tarball.files.map(({ path, mode }) => [path, mode]));
    projects['npm pack'] = await install('--ignore-scripts', join(directory, tarball.filename));
  }

  async function fromGit() {
    projects['a git URL'] = await install(`git+file://${workingTreeRepository()}`);
  }

  async function buildLab() {
    sites = [
      await addSite(lab, { domain: 'pack.test', size: 3 }),
      await addSite(lab, { domain: 'git.test', size: 3 }),
    ];
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), { stubs: stubsFor(sites) });
    sender = await startPostfix(
      await lab.host('sender', { addresses: ['198.51.100.7'], resolver: RESOLVER }),
    );
  }

  before(async () => {
    PATH = bareTools();
    await Promise.all([fromPack(), fromGit(), buildLab()]);
  });

  it('holds an executable command, the licence, the unit and the snippets, and no sources or state', () => {
    assert.equal(packed.get('dist/cli.js') & 0o111, 0o111);
    for (const file of [
      'LICENSE',
      'examples/mxfallback.service',
      'postfix/milter.cf',
      'docs/getting-started.md',
    ])
      assert.ok(packed.has(file), file);
    assert.deepEqual(
      [...packed.keys()].filter((path) => /^(src|test|bench)\/|^\.|tsbuildinfo|\/state\//.test(path)),
      [],
    );
  });

  for (const [index, source] of SOURCES.entries()) {
    it(`gates a delivery when it came from ${source}`, async () => {
      const { host, domain, config } = sites[index];
      const program = join(projects[source], 'node_modules/.bin/mxfallback');
      const [sidecar, receiver] = await Promise.all([
        startSidecar(host, config({ allowlist: { providers: [] } }), { program }),
        startPostfix(host, { domains: [domain], milter: true }),
      ]);
      const [message] = await receiver.mailbox.waitFor(await sender.submit({ recipients: [`a@${domain}`] }));
      assert.match(message.headers('X-MXFallback')[0], /^pass; reason=fallback/);
      // Without LMDB's binary the sidecar would carry on in memory.
      assert.doesNotMatch(sidecar.log, /\berror\b/);
    });
  }

  for (const [source, skipLibCheck] of [
    ['npm pack', false],
    ['a git URL', true],
  ]) {
    it(`compiles and runs a strict program from ${source}, with skipLibCheck ${skipLibCheck}`, async () => {
      const options = `--strict --module nodenext --target es2022 --lib es2022 --skipLibCheck ${skipLibCheck}`;
      await run(projects[source], 'node', TSC, ...options.split(' '), 'program.ts');
      assert.equal(
        await run(projects[source], 'node', 'program.js'),
        'live sets: 1\naction=PREPEND X-Helo: a.test\nmilter version: 6\n',
      );
    });
  }

  it("runs its dependencies' install scripts with no compiler and no way out", async () => {
    const { stdout } = await sites[0].host.run(
      ['env', `PATH=${PATH}`, 'npm', 'rebuild', '--foreground-scripts'],
      {
        cwd: projects['npm pack'],
      },
    );
    const ran = [...stdout.matchAll(/^> (\S+)@\S+ \w*install$/gm)].map(([, name]) => name);
    assert.deepEqual(ran.sort(), ['koffi', 'lmdb', 'msgpackr-extract']);
  });
});
