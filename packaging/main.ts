/** `npm run deb` */
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { Argument, Command } from 'commander';
import { type Architecture, ARCHITECTURES } from './bundle.js';
import { buildPackage } from './deb.js';

const all = Object.keys(ARCHITECTURES);
const command = new Command('npm run deb --')
  .description('build the Debian packages')
  .addArgument(new Argument('[architectures...]').choices(all).default(all))
  .option('--out <directory>', 'where to put them', 'build')
  .option('--fast', 'compress them quickly, and less', false)
  .parse();
const { out, fast } = command.opts<{ out: string; fast: boolean }>();

if (spawnSync('dpkg-deb', ['--version']).error)
  command.error('This needs dpkg-deb. Install the package "dpkg".');
for (const architecture of command.processedArgs[0] as Architecture[])
  console.log(await buildPackage(resolve(out), architecture, fast));
