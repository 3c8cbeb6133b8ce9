/** Whether Postfix and the sidecar agree on the site's own clients, and strangers have a way in. */
import { networkInterfaces } from 'node:os';
import type { Config } from '../../../config/schema.js';
import { type Cidr, formatCidr, parseCidr } from '../../../base/net/ranges.js';
import { finding, type Note, skip } from '../finding.js';
import { isOurs } from '../mta/hook.js';
import { networksOf, overlaps } from '../mta/match-list.js';
import { hooksOf, type Postfix, titleOf } from '../mta/postfix.js';
import { isOn, restrictionsFor } from '../mta/restrictions.js';

/** No client comes to an MX address from these. */
const NOT_ROUTED = ['127.0.0.0/8', '::1', 'fe80::/10'];

export function isCovered(block: Cidr, others: readonly Cidr[]): boolean {
  let next = block.first;
  const sorted = others.filter((each) => overlaps(each, block)).sort((a, b) => (a.first < b.first ? -1 : 1));
  for (const { first, last } of sorted) if (first <= next && last >= next) next = last + 1n;
  return next > block.last;
}

export function* checkNetworks(config: Config, { servers }: Postfix): Generator<Note> {
  const here = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
  const pool = config.mx.flatMap(({ addresses }) => addresses.map(({ text }) => text));
  for (const { setting } of servers) {
    const { blocks, unread } = networksOf(setting('mynetworks'));
    const known = [...NOT_ROUTED, ...here, ...pool].flatMap((text) => parseCidr(text) ?? []);
    known.push(...config.local_networks);
    const missing: string[] = [];
    for (const { cidr, excluded } of blocks) {
      if (excluded) known.push(cidr);
      else if (!isCovered(cidr, known)) missing.push(formatCidr(cidr));
    }
    const names = unread.filter((each) => each.toLowerCase() !== 'localhost');
    if (names.length > 0) yield skip(`cannot compare ${names.join(', ')} in mynetworks with local_networks`);
    if (missing.length === 0) continue;
    yield finding(
      'local-network-missing',
      config.mode === 'enforce' && (config.gate.backend !== 'none' || config.evidence) ? 'error' : 'warning',
      `mynetworks has ${missing.join(', ')}, but local_networks does not. Those clients are treated as strangers, and one that has no queue loses its mail.`,
      'Add them to local_networks, or take them out of mynetworks.',
    );
  }
}

/** The dialogue cannot find this when it comes from mynetworks. */
export function* checkStrangers({ servers }: Postfix): Generator<Note> {
  for (const server of servers) {
    const met = restrictionsFor(server.setting, 'stranger');
    const end = met.find(({ name, sure }) => sure && (name === 'reject' || name === 'defer'));
    if (!end) continue;
    const message = `${titleOf(server)} refuses every stranger: nothing permits one before "${end.name}" in ${end.list}.`;
    yield finding(
      'mta-refuses',
      'error',
      message,
      'Remove that word, or put permit_auth_destination before it.',
    );
  }
}

/** Rules for outbound mail run at RCPT, which Postfix may have permitted before it asks the policy service. */
export function* checkOutbound(config: Config, { daemons, servers }: Postfix): Generator<Note> {
  const rules = [
    ...config.rate.map(({ name, verdicts }) => ({ title: `the rate ${name}`, verdicts })),
    ...(config.local_sender ? [{ title: '[local_sender]', verdicts: config.local_sender.verdicts }] : []),
  ];
  const logins = daemons.filter(
    ({ command, setting }) => command === 'smtpd' && isOn(setting('smtpd_sasl_auth_enable')),
  );
  const kinds = [
    { reason: 'authenticated', who: 'login', whom: 'users who log in', where: logins },
    { reason: 'local', who: 'local', whom: 'mynetworks', where: servers },
  ] as const;
  for (const { reason, who, whom, where } of kinds) {
    const wanting = rules.filter(({ verdicts }) => verdicts.includes(reason));
    const titles = wanting.map(({ title }) => title).join(' or ');
    const idle = wanting.filter(({ verdicts }) => where.length === 0 && verdicts.length === 1);
    for (const { title } of idle) {
      const message = `No server in master.cf has smtpd_sasl_auth_enable, so ${title} never applies.`;
      yield finding('rule-not-asked', 'warning', message, 'Remove it, unless another MTA asks this sidecar.');
    }
    for (const daemon of wanting.length > 0 ? where : []) {
      if (hooksOf(daemon.setting, who, 'smtpd_data_restrictions').some((hook) => isOurs(config, hook)))
        continue;
      yield finding(
        'rule-not-asked',
        'error',
        `${titleOf(daemon)} does not ask mxfallback about the recipients of ${whom}, so ${titles} never applies there.`,
        'Give that server our milter, or put the policy service ahead of its permits (docs/checks.md).',
      );
    }
  }
}
