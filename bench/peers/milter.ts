// Real Postfix under smtp-source, with its queue on the disk: 16 sessions at a time, and one message in each.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  addSite,
  type Host,
  type Postfix,
  type Site,
  SmtpClient,
  startOpenDkim,
  startPostfix,
  waitFor,
} from '../../test/lab/harness/index.js';
import { inLab, startAgent } from '../lab-run.js';
import { serveAsInit, startResolver } from './as-init.js';
import { startHeaderMilter, startOpenDkimAndDmarc } from './milter-peers.js';
import { comparison, ROUNDS, type Row, takeTurns } from './row.js';

const SENDER = '198.51.100.7';
/** OpenDKIM's resolver library says by itself that no name under .test exists. */
const DOMAIN = 'sender.example';
const OUR_PORT = 'inet:127.0.0.1:8894';
const OUR_HEADER = '^X-MXFallback: pass; .*evidence=named';
const PROVED = 'as expected';

/** Postfix logs the header that matches `proof`, and rejects the message for any but that and `others`. */
async function receive(
  { host, domain }: Site,
  disk: string,
  [proof, ...others]: string[],
  milters = OUR_PORT,
): Promise<Postfix> {
  const rules = [`/${proof}/ INFO ${PROVED}`, ...others.map((other) => `/${other}/ DUNNO`), '/./ REJECT'];
  host.writeFile('/etc/milter_header_checks', `${rules.join('\n')}\n`);
  mkdirSync(join(disk, domain));
  await host.sh(`mkdir -p /var/spool/postfix; mount --bind ${join(disk, domain)} /var/spool/postfix`);
  const main = [
    'local_transport = discard',
    'smtpd_peername_lookup = no',
    'in_flow_delay = 0',
    'milter_header_checks = regexp:/etc/milter_header_checks',
    `smtpd_milters = ${milters}`,
  ];
  return startPostfix(host, { domains: [domain], main });
}

/** Returns what measures one site's rate. `content` is for smtp-source. */
const sending = (sender: Host, messages: number, content: string[]) => (site: Site) => async () => {
  const started = performance.now();
  const options = [
    '-s',
    '16',
    '-m',
    `${messages}`,
    ...content,
    '-f',
    `a@${DOMAIN}`,
    '-t',
    `a@${site.domain}`,
  ];
  await sender.run(['smtp-source', ...options, site.mx[1]!.addresses[0]!], { timeoutMs: 300_000 });
  const queued = (): Promise<{ stdout: string }> =>
    site.host.sh('find /var/spool/postfix/{incoming,active} -type f 2>&1 || true');
  await waitFor('an empty queue', async () => (await queued()).stdout === '');
  return messages / ((performance.now() - started) / 1000);
};

/** One round more than is counted, which starts Postfix's processes. */
async function warmTurns<Name extends string>(
  contestants: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number[]>> {
  for (const run of Object.values<() => Promise<number>>(contestants)) await run();
  return takeTurns(contestants);
}

/** A milter that did nothing would only look fast. */
function expectProofs(mtas: Postfix[], messages: number): void {
  for (const { host, log } of mtas) {
    const found = log.split(PROVED).length - 1;
    if (found !== messages * (ROUNDS + 1))
      throw new Error(`${found} messages had their header on ${host.name}`);
  }
}

export const milterRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const messages = 1500;
    const ours = await addSite(lab);
    const others = [];
    for (const domain of ['unix.test', 'tcp.test', 'idle.test']) others.push(await addSite(lab, { domain }));
    const [unix, tcp, idle] = others as [Site, Site, Site];
    const sender = await lab.host('sender', { addresses: [SENDER], packages: ['postfix'] });
    await Promise.all([startResolver(lab, [SENDER]), startAgent(idle.host, 'idle-milter', {})]);
    const { sidecar } = await serveAsInit(ours, disk, { policy: undefined });
    const mtas = await Promise.all([
      receive(ours, disk, [OUR_HEADER]),
      receive(unix, disk, ['^X-Peer:'], await startHeaderMilter(unix.host, 'unix')),
      receive(tcp, disk, ['^X-Peer:'], await startHeaderMilter(tcp.host, 'tcp')),
      receive(idle, disk, ['^X-Idle:']),
    ]);
    await new SmtpClient(sender).connect({ to: ours.mx[0]!.addresses[0]! });

    const to = sending(sender, messages, ['-l', '2000']);
    const rates = await warmTurns({ ours: to(ours), unix: to(unix), tcp: to(tcp), idle: to(idle) });
    await sidecar.stop();
    expectProofs(mtas, messages);
    const work = 'Postfix under `smtp-source`, with the milter';
    return [
      comparison(work, rates.ours, ['a C milter that adds a header, on a Unix socket', rates.unix], '/s', {
        least: 0.9,
      }),
      comparison('The same', rates.ours, ['that C milter over TCP, as ours is', rates.tcp], '/s'),
      comparison('The same', rates.ours, ['a Node milter that only answers our steps', rates.idle], '/s'),
    ];
  });

export const authenticationRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const messages = 1000;
    const [ours, peer] = [await addSite(lab), await addSite(lab, { domain: 'peer.test' })];
    const sender = await lab.host('sender', { addresses: [SENDER], packages: ['postfix'] });
    const signer = await startOpenDkim(sender, DOMAIN);
    await startResolver(
      lab,
      [SENDER],
      [
        signer.record,
        `${DOMAIN}. TXT "v=spf1 ip4:${SENDER} -all"`,
        `_dmarc.${DOMAIN}. TXT "v=DMARC1; p=reject"`,
      ],
    );
    const head = `From: a@${DOMAIN}\r\nTo: a@example.test\r\nSubject: Minutes\r\nDate: Tue, 1 Dec 2026 10:00:00 +0000`;
    const body =
      `${'Some words of a long letter, each line as the last. '.repeat(2).slice(0, 78)}\r\n`.repeat(640);
    const file = join(disk, 'message');
    writeFileSync(file, (await signer.sign(`${head}\r\n\r\n${body}`, 'relaxed')).replaceAll('\r\n', '\n'));
    const { sidecar } = await serveAsInit(ours, disk, { policy: undefined, authentication: {} });
    const mtas = await Promise.all([
      receive(ours, disk, ['spf=pass.*dkim=pass.*dmarc=pass', OUR_HEADER]),
      receive(peer, disk, ['dkim=pass', 'spf=pass', 'dmarc=pass'], await startOpenDkimAndDmarc(peer.host)),
    ]);
    await new SmtpClient(sender).connect({ to: ours.mx[0]!.addresses[0]! });

    const to = sending(sender, messages, ['-F', file]);
    const rates = await warmTurns({ ours: to(ours), peer: to(peer) });
    await sidecar.stop();
    expectProofs(mtas, messages);
    const work = 'The same with SPF, DKIM and DMARC, for signed 50 KB messages';
    return [comparison(work, rates.ours, ['OpenDKIM with OpenDMARC', rates.peer], '/s', { least: 1 })];
  });
