/** The package's copyright file: our licence, and where the licence of each bundled part lies. */
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { filesIn, HOME, NODE_VERSION } from './bundle.js';

interface Manifest {
  name: string;
  version: string;
  license?: string;
  author?: string | { name: string };
}

const MANIFEST = /(^|\/)node_modules\/(@[^/]+\/)?[^/]+\/package\.json$/;
const LICENCE = /(^|\/)(licen[cs]e|copying|copyright|notice)[^/]*$/i;

/** A prebuilt binary comes in a package of its own, and its licence in that of its source. */
const sourceOf = (name: string): string => /^@[^/]+\/(.*)-linux-\w+$/.exec(name)?.[1] ?? name;

export function copyright(bundle: string): string {
  const files = filesIn(bundle);
  const read = (file: string): string => readFileSync(join(bundle, file), 'utf8');
  const libraries = files
    .filter((file) => MANIFEST.test(file))
    .flatMap((file) => {
      const { name, version, license, author } = JSON.parse(read(file)) as Manifest;
      const folder = sourceOf(name) === name ? dirname(file) : `node_modules/${sourceOf(name)}`;
      const own = files.filter(
        (each) => each.startsWith(`${folder}/`) && !each.includes('/node_modules/', folder.length),
      );
      const texts = own.filter((each) => LICENCE.test(each));
      if (texts.length === 0 && license !== 'MIT')
        throw new Error(`${name} has no licence file, and is not under the MIT licence. Add its text here.`);
      const holder = (typeof author === 'object' ? author.name : author) ?? 'its authors';
      const places =
        texts.length > 0 ? texts : [`Copyright ${holder}. It has no licence file: the MIT terms are above.`];
      return [`${name} ${version}: ${license ?? 'see its text'}`, ...places.map((place) => `  ${place}`)];
    });
  return [
    read('LICENSE'),
    'This package also carries the software below. Each licence, with its copyright',
    `notices, is in the file named, under ${HOME}. The Apache licence is`,
    'also in /usr/share/common-licenses/Apache-2.0.',
    '',
    `Node.js ${NODE_VERSION}: MIT, and others for its parts`,
    '  node/LICENSE',
    ...libraries,
    '',
  ].join('\n');
}
