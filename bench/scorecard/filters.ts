// The filters under comparison. Each guards a site of its own, with a stock Postfix.
import { rmSync } from 'node:fs';
import { parse } from 'smol-toml';
import {
  type Postfix,
  type PostfixOptions,
  Sidecar,
  type Site,
  startPostfix,
  startSidecar,
  startSyslog,
} from '../../test/lab/harness/index.js';
import { TIMERS } from './timers.js';

export interface Filter {
  name: string;
  domain: string;
  /** How many MX hosts it has. */
  size: number;
  /** Whether it serves its own MX records, three at a time. Otherwise all are published. */
  rotates: boolean;
  start(site: Site): Promise<Postfix>;
}

/** Mail for this user is accepted like any other, then discarded, which saves a process for each message. */
export const SPAM_USER = 'spam';

function receiver({ host, domain }: Site, options: PostfixOptions = {}): Promise<Postfix> {
  const main = [`transport_maps = inline:{ ${SPAM_USER}@${domain}=discard: }`, ...(options.main ?? [])];
  return startPostfix(host, { ...options, domains: [domain], main });
}

/** The primary and the tertiary refuse every connection. */
function nolisting(site: Site): Promise<Postfix> {
  const addresses = site.mx[1]!.addresses.map((text) => (text.includes(':') ? `[${text}]` : text));
  return receiver(site, { main: [`inet_interfaces = ${addresses.join(', ')}`] });
}

async function postgrey(site: Site): Promise<Postfix> {
  const { host } = site;
  await Promise.all([host.install('postgrey'), startSyslog(host)]);
  host.addUser('postgrey');
  await host.sh(`
    install -d -o postgrey -g postgrey /var/lib/postgrey
    mkdir -p /etc/postgrey
    cp /usr/share/postgrey/whitelist_* /etc/postgrey/`);
  const daemon = host.spawn(['postgrey', '--inet=127.0.0.1:10023', `--delay=${TIMERS.delay}`]);
  await host.waitForPort(10023, daemon);
  return receiver(site, {
    main: [
      'smtpd_recipient_restrictions = reject_unauth_destination, check_policy_service inet:127.0.0.1:10023',
    ],
  });
}

/** As POSTSCREEN_README sets up the MX policy test: only the primary can put a client on the allowlist. */
function postscreen(site: Site): Promise<Postfix> {
  const backups = site.mx.slice(1).flatMap(({ addresses }) => addresses);
  const excluded = backups.map((text) => (text.includes(':') ? `![${text}]` : `!${text}`));
  return receiver(site, {
    main: [
      `postscreen_allowlist_interfaces = ${excluded.join(' ')} static:all`,
      'postscreen_greet_action = enforce',
    ],
    master: [
      // The stock master.cf has smtpd on port 25, and of two entries for a service the later one counts.
      'smtp inet n - n - 1 postscreen',
      'smtpd pass - - n - - smtpd',
      'dnsblog unix - - n - 0 dnsblog',
      'tlsproxy unix - - n - 0 tlsproxy',
    ],
  });
}

const GATE_TIMERS = { hold: `${TIMERS.hold}s`, trap: `${TIMERS.trap}s`, rescue_after: `${TIMERS.delay}s` };

/** A preset with rotation and without `[evidence]`. */
const mxfallback = (preset: string) => async (site: Site) => {
  const { interval, ttl, grace } = TIMERS;
  const gate = { backend: 'nftables', ...GATE_TIMERS };
  const rotation = { groups: 2, interval: `${interval}s`, ttl: `${ttl}s`, grace: `${grace}s` };
  await startSidecar(site.host, site.config({ preset, gate, rotation }));
  return receiver(site, { policy: true });
};

/** What `init` writes for the site's addresses. Only the mode and the timers are changed. */
async function fromInit(site: Site): Promise<Postfix> {
  const { host, domain, mx } = site;
  const sidecar = new Sidecar(host, '');
  rmSync(host.path(sidecar.configFile));
  const addresses = mx.flatMap((each) => each.addresses).join();
  await sidecar.cli(['init', '--domain', domain, '--address', addresses], { check: true });
  const written = parse(host.readFile(sidecar.configFile));
  sidecar.configure({ ...written, mode: 'enforce', gate: { ...(written.gate as object), ...GATE_TIMERS } });
  await sidecar.start();
  return receiver(site, { milter: true });
}

export const FILTERS: Filter[] = [
  { name: 'no filter', domain: 'open.test', size: 3, rotates: false, start: receiver },
  { name: 'nolisting', domain: 'nolisting.test', size: 3, rotates: false, start: nolisting },
  { name: 'postgrey', domain: 'postgrey.test', size: 3, rotates: false, start: postgrey },
  { name: 'postscreen', domain: 'postscreen.test', size: 3, rotates: false, start: postscreen },
  { name: 'thesis', domain: 'thesis.test', size: 6, rotates: true, start: mxfallback('thesis') },
  { name: 'default', domain: 'default.test', size: 6, rotates: true, start: mxfallback('default') },
  { name: 'init, six', domain: 'init-six.test', size: 6, rotates: false, start: fromInit },
  { name: 'init, one', domain: 'init-one.test', size: 1, rotates: false, start: fromInit },
];
