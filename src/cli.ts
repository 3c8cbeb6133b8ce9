#!/usr/bin/env node
/** The command line. Exit 0 is success, 1 a failed check or run, 2 bad usage or configuration. */
import { Argument, CommanderError, Option } from 'commander';
import { keepHeapSmall } from './daemon/heap.js';
import { command, type Options, program, reportingCommand } from './commands/program.js';
import type { PublishOptions } from './commands/publish/command.js';
import { ConfigError, messageOf } from './base/errors.js';

if (process.argv[2] === 'serve') {
  // Both must come before its modules load. Until then, a reload signal would end the process.
  keepHeapSmall();
  process.on('SIGHUP', () => {});
}

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

reportingCommand('init', 'write a first configuration from what this host has, and print the next steps', [
  '',
  '--yes',
  '--domain example.test --address 192.0.2.10,192.0.2.11,192.0.2.12',
  '--add-address 192.0.2.11',
])
  .option('-y, --yes', 'take what it proposes, and ask nothing')
  .option('--domain <name>', 'a mail domain; repeat it for more', repeated)
  .option('--address <ip>', "this host's addresses, the primary first; repeat it, or use commas", repeated)
  .option('--addresses <ips>', 'the same as --address', repeated)
  .option('--local-network <cidr>', 'your own clients, besides mynetworks; repeat it for more', repeated)
  .option('--resolver <ip>', "the resolver to ask, now and in service, in place of the system's", repeated)
  .option('--publish-server <ip>', 'rotate, by RFC 2136 updates to this name server')
  .option('--publish-key <file>', 'the TSIG key for those updates')
  .option('--publish-command <command>', 'rotate, by a command that publishes each MX set')
  .addOption(
    new Option('--add-address <ip>', 'add an MX host to the configuration that exists, keeping its state')
      .argParser(repeated)
      .conflicts(['domain', 'address', 'addresses', 'localNetwork', 'resolver'])
      .conflicts(['publishServer', 'publishKey', 'publishCommand']),
  )
  .action(async (options: Options) => (await import('./commands/init/command.js')).init(options));

reportingCommand('connect', 'make Postfix ask mxfallback on port 25; for Sendmail, print the line', [
  '',
  '--dry-run',
  '--yes',
])
  .option('-y, --yes', 'make the change without asking')
  .option('--dry-run', 'show the change, and make none')
  .option('--keep-postgrey', 'leave postgrey in, even in enforce mode')
  .option('--no-import', 'do not import whom postgrey trusts')
  .action(async (options: Options) => (await import('./commands/connect/connect.js')).connect(options));

reportingCommand('disconnect', 'undo "connect", and keep your later edits', ['', '--yes'])
  .option('-y, --yes', 'make the change without asking')
  .option('--dry-run', 'show the change, and make none')
  .option('--without-postgrey', 'do not put back a postgrey that "connect" took out')
  .action(async (options: Options) => (await import('./commands/connect/disconnect.js')).disconnect(options));

reportingCommand('import-postgrey', 'take over the senders and the lists that postgrey trusts', [
  '',
  '--dbdir /srv/postgrey --options "--delay=60 --lookup-by-host"',
])
  .option('--dbdir <directory>', "postgrey's database, if it is not where its options say")
  .option('--options <options>', "postgrey's options, in place of those of its process or defaults file")
  .option('--dry-run', 'count what there is, and change nothing')
  .action(async (options: Options) =>
    (await import('./commands/postgrey/command.js')).importPostgrey(options),
  );

reportingCommand('doctor', 'find what would lose mail, and say how to mend it', ['', '--json']).action(
  async ({ config, json }: Options) => (await import('./commands/doctor/command.js')).doctor(config, json),
);

command('serve', 'run the sidecar in the foreground', ['--config mxfallback.toml']).action(
  async ({ config }: Options) => (await import('./commands/serve.js')).serve(config),
);

reportingCommand('check-config', 'check the configuration, and change nothing', ['--config new.toml']).action(
  async ({ config, json }: Options) => (await import('./commands/check-config.js')).checkConfig(config, json),
);

reportingCommand('reload', 'make the sidecar read its files again; fails if it refuses them', ['']).action(
  async ({ config, json }: Options) => (await import('./commands/reload.js')).reload(config, json),
);

reportingCommand('status', 'show the live MX sets, the counts and how full the sets are', [
  '',
  '--json',
]).action(async ({ config, json }: Options) => (await import('./commands/status.js')).status(config, json));

reportingCommand('explain', 'show what a sender did, why it was held, and what happens next', [
  '198.51.100.7',
  'ann@shop.test',
  'shop.test',
  '4F2A61C0B3',
])
  .argument('<target>', "an IP address, a sender's address, a domain or a queue id")
  .action(async (target: string, { config, json }: Options) =>
    (await import('./commands/explain.js')).explain(config, target, json),
  );

reportingCommand('watch', 'show each decision as it is made', ['', '--json']).action(
  async ({ config, json }: Options) => (await import('./commands/watch.js')).watch(config, json),
);

reportingCommand('list', 'show what "allow" and "deny" hold', ['', 'deny'])
  .argument('[side]', 'allow or deny; both if absent')
  .action(async (side: string | undefined, { config, json }: Options) =>
    (await import('./commands/list.js')).list(config, side, json),
  );

for (const [name, summary] of [
  ['allow', 'admit an address or a network at every MX, from now on'],
  ['deny', 'turn an address or a network away, from now on'],
] as const) {
  reportingCommand(name, summary, ['198.51.100.7', '2001:db8:1::/48'])
    .argument('<ip-or-cidr>')
    .action(async (target: string, { config, json }: Options) =>
      (await import('./commands/orders.js')).override(config, { command: name, target }, json),
    );
}

reportingCommand('forget', "undo allow or deny, and clear a sender's standing and rate counters", [
  '198.51.100.7',
  'ann@example.test --counter login-messages-1d',
])
  .argument('<target>', 'an address, a network, a mailbox, a domain, a login, or "site"')
  .option('--counter <rule>', 'clear only the counter of this rate rule')
  .action(async (target: string, { config, counter, json }: Options & { counter?: string }) =>
    (await import('./commands/orders.js')).override(config, { command: 'forget', target, counter }, json),
  );

for (const [name, summary] of [
  ['open', 'admit everyone until "close"; works with the sidecar dead'],
  ['close', 'undo "open"'],
] as const) {
  reportingCommand(name, summary, ['']).action(async ({ config, json }: Options) =>
    (await import('./commands/orders.js')).flip(config, name, json),
  );
}

reportingCommand('report', 'show what enforce would turn away, and who of them looks legitimate', [
  '',
  '--since 30d --html report.html',
])
  .option('--since <period>', 'how far back to look', '7d')
  .option('--no-lookups', 'do not ask DNS about the senders that never reached SMTP')
  .option('--html <file>', 'also write the report as one page with charts')
  .option('--senders', 'report as JSON, with every sender and its verdicts')
  .action(async (options: Options & { since: string }) =>
    (await import('./commands/report/command.js')).report(options),
  );

reportingCommand('replay', 'give the same report from a tcpdump capture of port 25', [
  'smtp.pcap --html report.html',
  'smtp.pcap.gz --primary 192.0.2.10 --secondary 192.0.2.11 --tertiary 192.0.2.12',
])
  .argument('<capture>', 'a pcap or pcapng file, gzipped or not, or - for standard input')
  .option('--primary <addresses>', 'the primary MX, in place of a configuration', repeated)
  .option('--secondary <addresses>', 'the secondary MX', repeated)
  .option('--tertiary <addresses>', 'any further MX', repeated)
  .option('--html <file>', 'also write the report as one page with charts')
  .option('--senders', 'report as JSON, with every sender and its verdicts')
  .action(async (file: string, options: Options) =>
    (await import('./commands/replay/command.js')).replay(file, options),
  );

program
  .command('publish')
  .description('put an MX set into DNS at Cloudflare or Route 53; the sidecar runs it as publish.command')
  .addArgument(new Argument('<provider>').choices(['cloudflare', 'route53']))
  .option('--credentials <file>', 'the token or the keys; without it, they come from the environment')
  .option('--profile <name>', 'the section of that file, if not [default]')
  .option('--zone-id <id>', 'which of several Route 53 zones of one name; repeat it for more', repeated)
  .option('--endpoint <url>', "the API's address, in place of the provider's own")
  .addHelpText(
    'after',
    '\nExamples:\n  mxfallback publish cloudflare --credentials cloudflare.token < set.json',
  )
  .action(async (provider: 'cloudflare' | 'route53', options: PublishOptions) =>
    (await import('./commands/publish/command.js')).publish(provider, options),
  );

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    if (error.exitCode !== 0 && process.argv.includes('--json'))
      console.log(JSON.stringify({ ok: false, errors: [error.message] }));
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    const errors = messageOf(error).split('\n');
    if (process.argv.includes('--json')) console.log(JSON.stringify({ ok: false, errors }));
    console.error(error instanceof ConfigError ? error.message : `mxfallback: ${messageOf(error)}`);
    process.exitCode = error instanceof ConfigError ? 2 : 1;
  }
}
