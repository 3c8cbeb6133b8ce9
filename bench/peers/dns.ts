// MX answers under dnsperf, in mixed case and with EDNS. NSD has the same records, and one server process.
import { addSite, type Host, startNsd } from '../../test/lab/harness/index.js';
import { inLab } from '../lab-run.js';
import { serveAsInit } from './as-init.js';
import { comparison, type Row, takeTurns } from './row.js';

const QUERIES = '/var/tmp/queries';

async function perSecond(host: Host): Promise<number> {
  const { stdout } = await host.run([
    'dnsperf',
    '-s',
    '127.0.0.1',
    '-d',
    QUERIES,
    '-e',
    '-l',
    '3',
    '-c',
    '4',
  ]);
  if (!/NOERROR \d+ \(100\.00%\)/.test(stdout)) throw new Error(stdout);
  return Number(/Queries per second:\s+([\d.]+)/.exec(stdout)![1]);
}

export const dnsRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const site = await addSite(lab);
    const { domain, mx } = site;
    const peer = await lab.host('nsd', { addresses: ['192.0.2.3'] });
    const nameservers = [{ name: 'ns.other.test' }];
    const { sidecar } = await serveAsInit(site, disk, {
      rotation: {},
      dns: { listen: ['127.0.0.1'], nameservers },
    });
    const records = mx
      .slice(0, 3)
      .flatMap(({ name, addresses: [v4, v6] }, index) => [
        `@ MX ${10 * (index + 1)} ${name}.`,
        `${name}. A ${v4}`,
        `${name}. AAAA ${v6}`,
      ]);
    const text = [
      '$TTL 600',
      '@ SOA ns.other.test. hostmaster 1 900 300 1209600 300',
      '@ NS ns.other.test.',
      ...records,
      '',
    ].join('\n');
    await startNsd(peer, {
      domain,
      text,
      extra: ['ip-address: 127.0.0.1', 'server-count: 1', 'minimal-responses: no'],
    });
    const spellings = Array.from({ length: 1024 }, (_, bits) =>
      [...domain].map((letter, at) => ((bits >> at) & 1 ? letter.toUpperCase() : letter)).join(''),
    );
    for (const host of [site.host, peer]) {
      await host.install('dnsperf');
      host.writeFile(QUERIES, spellings.map((name) => `${name} MX\n`).join(''));
    }
    const { ours, nsd } = await takeTurns({ ours: () => perSecond(site.host), nsd: () => perSecond(peer) });
    await sidecar.stop();
    return [comparison('MX answers under dnsperf', ours, ['NSD', nsd], '/s', { least: 1 })];
  });
