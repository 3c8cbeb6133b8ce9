/** One Debian package, from a checkout that has been built. It needs dpkg-deb, but not root. */
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { gzipSync } from 'node:zlib';
import { type Architecture, bundle, CHECKOUT, filesIn, HOME, manifest, run } from './bundle.js';
import { readCommands } from './commands.js';
import { bashCompletion, zshCompletion } from './completion.js';
import { copyright } from './copyright.js';
import { manPage } from './man.js';

const DOC = '/usr/share/doc/mxfallback';
const PATH = `/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:${HOME}/node/bin`;
const MAINTAINER = 'mxfallback <mxfallback@mxfallback.invalid>';

const source = (name: string): string => fs.readFileSync(join(CHECKOUT, name), 'utf8');
const gzip = (text: string): Buffer => gzipSync(text, { level: 9 });

/** The example without its advice on copying. The full path keeps a copy in /usr/local from being run. */
const unit = (): string =>
  source('examples/mxfallback.service')
    .replace(/^[^]*?(?=^\[Unit\])/m, '# To change a setting, run "systemctl edit mxfallback".\n\n')
    .replace(/^Description=.*\n/m, '$&Documentation=man:mxfallback(8)\n')
    .replace(
      /^User=/m,
      `# For a publishing command or a hook that says "node".\nEnvironment=PATH=${PATH}\n$&`,
    )
    .replace(/^# With no directory.*\n/m, '')
    .replace(/^(Exec\w+=)mxfallback /gm, '$1/usr/bin/mxfallback ');

async function fill(root: string, architecture: Architecture): Promise<void> {
  const place = (path: string): string => {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  const write = (path: string, content: string | Buffer, mode = 0o644): void =>
    fs.writeFileSync(place(path), content, { mode });
  const link = (path: string, target: string): void =>
    fs.symlinkSync(relative(dirname(path), target), place(path));
  const date = new Date(Number(process.env.SOURCE_DATE_EPOCH) * 1000 || Date.now());
  // To dpkg, a tilde marks what comes before a release.
  const version = manifest.version.replaceAll('-', '~');
  const commands = await readCommands();

  bundle(place(HOME), architecture);
  link('/usr/bin/mxfallback', `${HOME}/dist/cli.js`);
  for (const name of ['README.md', 'CHANGELOG.md', 'docs', 'examples', 'postfix', 'sendmail'])
    link(`${DOC}/${name}`, `${HOME}/${name}`);
  write(`${HOME}/before-removal.js`, source('packaging/debian/before-removal.js'));
  write('/usr/lib/systemd/system/mxfallback.service', unit());
  write('/usr/share/man/man8/mxfallback.8.gz', gzip(manPage(commands, manifest.version, date)));
  write('/usr/share/bash-completion/completions/mxfallback', bashCompletion(commands));
  write('/usr/share/zsh/vendor-completions/_mxfallback', zshCompletion(commands));
  write('/usr/share/lintian/overrides/mxfallback', source('packaging/debian/lintian-overrides'));
  write(`${DOC}/copyright`, copyright(join(root, HOME)));
  const signed = ` -- ${MAINTAINER}  ${date.toUTCString().replace('GMT', '+0000')}`;
  write(
    `${DOC}/changelog.gz`,
    gzip(`mxfallback (${version}) unstable; urgency=medium\n\n  * See CHANGELOG.md.\n\n${signed}\n`),
  );

  const sums = filesIn(root).map(
    (file) =>
      `${createHash('md5')
        .update(fs.readFileSync(join(root, file)))
        .digest('hex')}  ${file}\n`,
  );
  const size = parseInt(run(root, 'du', '-sk', '--apparent-size', '.'));
  const fields = {
    Version: version,
    Architecture: architecture,
    Maintainer: MAINTAINER,
    'Installed-Size': size,
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\n`);
  write('/DEBIAN/control', source('packaging/debian/control').replace('\n', `\n${lines.join('')}`));
  write('/DEBIAN/md5sums', sums.join(''));
  const knownUnit = createHash('sha256').update(source('examples/mxfallback.service')).digest('hex');
  for (const name of ['postinst', 'prerm', 'postrm'])
    write(`/DEBIAN/${name}`, source(`packaging/debian/${name}`).replace('@EXAMPLE_UNIT@', knownUnit), 0o755);
  run(root, 'chmod', '-R', 'u+w,go=u-w,a-s', '.');
}

/** Writes it into `directory`, in place of earlier ones, and returns its path. */
export async function buildPackage(
  directory: string,
  architecture: Architecture,
  fast: boolean,
): Promise<string> {
  const root = fs.mkdtempSync(join(tmpdir(), 'mxfallback-deb-'));
  try {
    await fill(root, architecture);
    fs.mkdirSync(directory, { recursive: true });
    for (const name of fs.readdirSync(directory)) {
      if (name.startsWith('mxfallback_') && name.endsWith(`_${architecture}.deb`))
        fs.rmSync(join(directory, name));
    }
    const file = join(directory, `mxfallback_${manifest.version}_${architecture}.deb`);
    run(
      root,
      'dpkg-deb',
      '--root-owner-group',
      ...(fast ? ['-Zgzip', '-z1'] : ['-Zxz']),
      '--build',
      '.',
      file,
    );
    return file;
  } finally {
    fs.rmSync(root, { recursive: true, force: true });
  }
}
