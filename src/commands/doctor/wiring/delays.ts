/** What in Postfix holds a sender up, or sends it away, so that it cannot fall back as the gate expects. */
import { formatDuration, parseDuration } from '../../../base/duration.js';
import type { Config } from '../../../config/schema.js';
import { cidrOf } from '../../../base/net/ranges.js';
import { finding, type Note, skip } from '../finding.js';
import type { Site } from '../site.js';
import { isOurs } from '../mta/hook.js';
import { holdsAddress, networksOf } from '../mta/match-list.js';
import { type Daemon, miltersOf, type Postfix, screenAt, serverAt, titleOf } from '../mta/postfix.js';
import { isOn, restrictionsFor } from '../mta/restrictions.js';

const AFTER_GREETING = ['pipelining', 'non_smtp_command', 'bare_newline'].map(
  (test) => `postscreen_${test}_enable`,
);
/** A sender may give a message this many recipients (RFC 5321 4.5.3.1.8). */
const USUAL_RECIPIENTS = 100;

/** For a wait between a sender's connection and our first sight of it. */
export function* judgeWait({ gate }: Config, wait: number, cause: string): Generator<Note> {
  if (gate.backend !== 'smtp' || wait < gate.hold) return;
  yield finding(
    'fallback-broken',
    'error',
    `Senders wait ${formatDuration(wait)} for ${cause}, but gate.hold is ${formatDuration(gate.hold)}. One that falls back reaches us too late, and is judged a bot.`,
    'Shorten the wait, raise gate.hold well above it, or use the nftables backend.',
  );
}

/** The milter hears of a connection before any restriction runs. The policy service hears at RCPT. */
function sleepOf(config: Config, { setting }: Daemon): number {
  if (miltersOf(setting).some((hook) => isOurs(config, hook))) return 0;
  return restrictionsFor(setting, 'stranger')
    .filter(({ name, list }) => name === 'sleep' && list !== 'smtpd_data_restrictions')
    .reduce((sum, { argument }) => sum + (parseDuration(argument) ?? 0), 0);
}

export function* checkDelays({ config, own }: Site, postfix: Postfix): Generator<Note> {
  if (config.gate.backend === 'none') return;
  for (const address of own) {
    const [screen, server] = [screenAt(postfix, address), serverAt(postfix, address)];
    const wait = screen ? parseDuration(screen.setting('postscreen_greet_wait')) : 0;
    if (wait === undefined) yield skip('cannot read postscreen_greet_wait');
    const sleep = server ? sleepOf(config, server) : 0;
    const causes = [wait && 'postscreen_greet_wait', sleep && '"sleep" in the restrictions'];
    yield* judgeWait(config, (wait ?? 0) + sleep, causes.filter(Boolean).join(' and '));
    if (!screen) continue;
    const tests = AFTER_GREETING.filter((name) => isOn(screen.setting(name)));
    if (config.gate.backend === 'smtp' && tests.length > 0) {
      yield finding(
        'fallback-broken',
        'error',
        `With ${tests.join(', ')}, postscreen answers a new sender at the primary itself. We first see it at the secondary, and judge it a bot.`,
        'Switch those tests off, or use the nftables backend.',
      );
    }
    // Postfix 3.6 renamed it.
    const name = ['postscreen_allowlist_interfaces', 'postscreen_whitelist_interfaces'].find(screen.setting);
    const interfaces = networksOf(name ? screen.setting(name) : '');
    const admits = config.rotation !== undefined || address.name !== config.mx[0]?.name;
    if (!name || !admits || holdsAddress(interfaces, cidrOf(address))) continue;
    yield interfaces.unread.length > 0
      ? skip(`cannot tell whether ${name} holds the pool's addresses`)
      : finding(
          'fallback-broken',
          'error',
          `${name} leaves out ${address.text}, so postscreen lets no new sender in where the gate sends it.`,
          'Remove that setting. The gate does its job.',
        );
  }
}

export function* checkErrorLimits(config: Config, { servers }: Postfix): Generator<Note> {
  const { limits, rate, gate } = config;
  const refuses = ({ action }: { action: string }): boolean => action === 'defer' || action === 'reject';
  const features = [
    limits &&
      refuses(limits) &&
      (limits.recipients_per_message ?? limits.recipient_domains_per_session) &&
      '[limits]',
    rate.some(refuses) && '[[rate]]',
    gate.backend === 'smtp' && 'the smtp backend',
  ].filter(Boolean);
  for (const server of features.length > 0 ? servers : []) {
    const names = ['smtpd_soft_error_limit', 'smtpd_hard_error_limit'];
    const low = names.filter((name) => Number(server.setting(name)) < USUAL_RECIPIENTS);
    if (low.length === 0) continue;
    yield finding(
      'error-limit-low',
      'warning',
      `${titleOf(server)} has ${low.map((name) => `${name} = ${server.setting(name)}`).join(' and ')}. Each recipient put off by ${features.join(' or ')} counts as an error, so a message to many may never get through.`,
      `Run "postconf -P ${names.map((name) => `${server.id}/${name}=1000`).join(' ')}" and "postfix reload".`,
    );
  }
}
