// Ends with status 3 if the MTA would stop taking mail without us. "connect" and the snippets never wire it so.
import { isOurs } from './dist/commands/doctor/mta/hook.js';
import { hooksOf, miltersOf, readPostfix } from './dist/commands/doctor/mta/postfix.js';
import { readSendmail } from './dist/commands/doctor/mta/sendmail.js';
import { DEFAULT_CONFIG } from './dist/commands/program.js';
import { loadKeys } from './dist/config/load.js';

const loopback = (port) => ({ listen: { kind: 'tcp', host: '127.0.0.1', port } });
const AS_IN_THE_SNIPPETS = { milter: loopback(8894), policy: loopback(10031), gate: { port: 25 } };

// Either MTA may be absent, and the configuration too.
const attempt = (read, otherwise) => Promise.try(read).catch(() => otherwise);
const config = await attempt(() => loadKeys(DEFAULT_CONFIG), AS_IN_THE_SNIPPETS);
const { port } = config.gate;
const postfix = await attempt(() => readPostfix(port, AbortSignal.timeout(60_000)));
const sendmail = await attempt(() => readSendmail(port));

const hooks = [
  ...(postfix?.daemons ?? []).flatMap(({ command, setting }) => {
    if (command === 'cleanup') return miltersOf(setting, 'non_smtpd_milters');
    return command === 'smtpd' ? hooksOf(setting) : [];
  }),
  ...(postfix ? [] : (sendmail?.services ?? [])).flatMap((service) => service.hooks),
];
const mends = new Set(hooks.flatMap((hook) => (isOurs(config, hook) && hook.mendToFailOpen) || []));
if (mends.size > 0) {
  console.error('mxfallback was not removed: your MTA asks it, and would defer mail without it.');
  for (const mend of mends) console.error(`  ${mend}`);
  console.error('Do that, or take the entry out. Then remove the package again.');
  process.exitCode = 3;
} else if (config.dns) {
  console.error(
    'mxfallback: this host served DNS for your mail domains, and no longer will. Move the zones now.',
  );
}
