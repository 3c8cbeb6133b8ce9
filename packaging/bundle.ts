/** The program with its own Node and libraries, for one architecture. Nothing is compiled, and none of it is run. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';

export const CHECKOUT = resolve(import.meta.dirname, '..');
/** Where the bundle is installed. */
export const HOME = '/usr/lib/mxfallback';

/** An LTS release. To move on, take each sum from `npm view node-linux-CPU@VERSION dist.integrity`. */
export const NODE_VERSION = '24.24.0';
export const ARCHITECTURES = {
  amd64: {
    cpu: 'x64',
    sum: 'sha512-xYN4A7XAcYxmqIBttSk7fqc+bJzsZoID7vOkRt0Q15P21Sjc9NdoOQWk94YYs8LQNaCUhN7P0Kz0quC7Q6+/TA==',
  },
  arm64: {
    cpu: 'arm64',
    sum: 'sha512-pxQg6NSyNSbDkc/kp1M+AiVWL5piml+GwA7qVlho/cwdJ/7EHbxWGlyM4rnaDtsSN6opRIRQb3mt0tzoslDotQ==',
  },
} as const;
export type Architecture = keyof typeof ARCHITECTURES;

/** Binaries for musl or another Node, and what only a compiler or a debugger reads. */
const UNUSED = /(musl[^/]*(\/koffi)?\.node|\.abi\d+\.[^/]*node|\.(map|d\.[cm]?ts|c|cc|cpp|h|hh|S|asm))$/;

export const manifest = JSON.parse(fs.readFileSync(join(CHECKOUT, 'package.json'), 'utf8')) as {
  version: string;
  files: string[];
};

export const run = (cwd: string, program: string, ...args: string[]): string =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });

/** Relative to the directory, and without links. */
export const filesIn = (directory: string): string[] =>
  run(directory, 'find', '.', '-type', 'f', '-printf', '%P\\0').split('\0').slice(0, -1).sort();

function addNode(directory: string, architecture: Architecture): void {
  const { cpu, sum } = ARCHITECTURES[architecture];
  const cache = join(CHECKOUT, '.cache/deb');
  const archive = join(cache, `node-linux-${cpu}-${NODE_VERSION}.tgz`);
  fs.mkdirSync(cache, { recursive: true });
  if (!fs.existsSync(archive))
    run(cache, 'npm', 'pack', '--loglevel=error', `node-linux-${cpu}@${NODE_VERSION}`);
  if (`sha512-${createHash('sha512').update(fs.readFileSync(archive)).digest('base64')}` !== sum)
    throw new Error(`${archive} does not have the sum in packaging/bundle.ts. Delete it, and build again.`);
  const node = join(directory, 'node');
  fs.mkdirSync(node);
  run(
    node,
    'tar',
    '-xf',
    archive,
    '--no-same-owner',
    '--strip-components=1',
    'package/bin/node',
    'package/LICENSE',
  );
}

function addLibraries(directory: string, architecture: Architecture): void {
  const { cpu } = ARCHITECTURES[architecture];
  const lock = join(directory, 'package-lock.json');
  fs.copyFileSync(join(CHECKOUT, 'package-lock.json'), lock);
  run(
    directory,
    ...([
      'npm',
      'ci',
      '--omit=dev',
      '--omit=peer',
      '--include=optional',
      '--ignore-scripts',
      '--no-bin-links',
    ] as const),
    ...['--os=linux', `--cpu=${cpu}`, '--libc=glibc', '--prefer-offline', '--no-audit', '--loglevel=error'],
  );
  fs.rmSync(lock);
  const modules = join(directory, 'node_modules');
  for (const file of filesIn(modules)) {
    if (UNUSED.test(file) || /(^|\/)\./.test(file)) fs.rmSync(join(modules, file));
    else fs.chmodSync(join(modules, file), 0o644);
  }
  run(modules, 'find', '.', '-type', 'd', '-empty', '-delete');
  // To npm these are optional, so it passes over one that it cannot fetch.
  for (const name of [`@koromix/koffi-linux-${cpu}`, `@lmdb/lmdb-linux-${cpu}`]) {
    if (!fs.existsSync(join(modules, name))) throw new Error(`npm did not fetch ${name}. Build again.`);
  }
}

export function bundle(directory: string, architecture: Architecture): void {
  for (const name of ['package.json', 'README.md', 'LICENSE', ...manifest.files]) {
    if (name.startsWith('!')) fs.rmSync(join(directory, name.slice(1)), { force: true });
    else fs.cpSync(join(CHECKOUT, name), join(directory, name), { recursive: true });
  }
  fs.rmSync(join(directory, 'examples/state'), { recursive: true, force: true });
  run(directory, 'find', 'dist', '-name', '*.d.ts', '-delete');
  // The host may have no Node, or one that is too old.
  for (const file of filesIn(directory).map((name) => join(directory, name))) {
    const text = fs.readFileSync(file, 'utf8');
    if (!text.startsWith('#!')) continue;
    fs.writeFileSync(file, text.replace(/^#!\/usr\/bin\/env node\b/, `#!${HOME}/node/bin/node`));
    fs.chmodSync(file, 0o755);
  }
  addLibraries(directory, architecture);
  addNode(directory, architecture);
}
