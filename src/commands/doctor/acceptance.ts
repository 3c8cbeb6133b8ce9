/** Whether the MTA takes a recipient in each domain at each address, and asks the sidecar while it does. */
import { ask } from '../../daemon/control/socket.js';
import { quote } from '../../base/errors.js';
import { readJournal } from '../../daemon/journal/reader.js';
import { type Address, isLoopback } from '../../base/net/address.js';
import { type Dialogue, type Failure, holdDialogue, loopbackOf } from './dialogue.js';
import { finding, type Note, skip } from './finding.js';
import { NO_ADDRESS } from './pool.js';
import type { Site } from './site.js';
import { type Hook, isOurs } from './mta/hook.js';
import { hooksOf, hostsDomain, inMynetworks, type Postfix, serverAt, type Daemon } from './mta/postfix.js';
import type { Who } from './mta/restrictions.js';

/** Recipients that every MTA must take in one message (RFC 5321 4.5.3.1.8). */
const MAX_DOMAINS = 100;
const CONTROL_AFTER = 4000;
const CONTROL_TIMEOUT = 5000;
const FLUSH_TIMEOUT = 2000;
/** What postscreen tells a client that has just passed its tests after the greeting. */
const SCREENED = /^450 4\.3\.2 Service currently unavailable/;
/** Refusals that depend on who asks, so that another sender may fare better. */
const PERSONAL = /cannot find your|helo|gr[ae]ylist|blocked using|\bSPF\b|\bPTR\b|reverse|verification in/i;
const NO_SUCH_USER = /^\d+[ -][45]\.1\.1\b|user unknown/i;
const SEE_LOG = 'The mail log names the cause: look for "fatal", "warning" and "reject" at this time.';

interface Visit {
  readonly address: Address;
  readonly name: string;
  readonly from: Address;
  readonly dialogue: Dialogue;
}

async function visit(site: Site, address: Address, name: string, recipients: string[]): Promise<Visit> {
  const { config, signal } = site;
  const from = await site.source(address);
  const call = { address: address.text, port: config.gate.port, from: from.text, name, recipients, signal };
  // Before it greets us the MTA looks our name up, which may be slow. Loopback's is in /etc/hosts.
  let control: Promise<Dialogue> | undefined;
  const second = { ...call, from: loopbackOf(address).text, recipients: [], timeout: CONTROL_TIMEOUT };
  const timer = setTimeout(() => void (control = holdDialogue(second)), CONTROL_AFTER);
  const first = await holdDialogue(call);
  clearTimeout(timer);
  if (
    first.failure?.kind === 'silent' &&
    first.failure.step === 'greeting' &&
    control &&
    !(await control).failure
  ) {
    first.failure = {
      step: 'greeting',
      kind: 'delayed',
      cause: 'it is slow for this address, perhaps for lack of reverse DNS',
    };
  }
  const dialogue = SCREENED.test(first.recipients[0]?.line ?? '') ? await holdDialogue(call) : first;
  return { address, name, from, dialogue };
}

function judgeFailure({ config }: Site, place: string, { step, kind, cause }: Failure): Note {
  if (kind === 'refused' && config.gate.backend === 'none') {
    return finding(
      'mta-not-listening',
      'error',
      `Nothing accepts connections on ${place}.`,
      'Start the MTA.',
    );
  }
  if (kind === 'refused') return skip('no dialogue can be held where the MTA does not listen', 'note');
  if (step === 'connect' || kind === 'delayed' || (kind === 'answered' && PERSONAL.test(cause))) {
    return skip(`the dialogue with ${place} got no further than ${step}: ${cause}`);
  }
  const hint = step === 'greeting' ? ' A mistake in smtpd_milters ends smtpd at each connection.' : '';
  return finding('mta-refuses', 'error', `The MTA on ${place} fails at ${step}: ${cause}.`, SEE_LOG + hint);
}

function* judgeRefusals(visits: readonly Visit[]): Generator<Note> {
  const answers = new Map<string, { recipient: string; line: string; at: string[] }>();
  for (const { address, dialogue } of visits) {
    for (const { recipient, line } of dialogue.recipients.filter(({ code }) => code >= 300)) {
      const key = `${recipient} ${line}`;
      answers.set(key, { recipient, line, at: [...(answers.get(key)?.at ?? []), address.text] });
    }
  }
  for (const { recipient, line, at } of answers.values()) {
    const said = `${quote(recipient)} at ${at.join(', ')}: ${line}`;
    if (SCREENED.test(line) || PERSONAL.test(line.replace(/<.*?>/, ''))) {
      yield skip(`cannot tell whether other senders are accepted, since this host was not for ${said}`);
    } else if (NO_SUCH_USER.test(line)) {
      const mend =
        'Give the domain a postmaster (RFC 5321 4.5.1). Until then, no accepted recipient was seen.';
      yield finding('postmaster-missing', 'warning', `The MTA does not know ${said}`, mend);
    } else {
      yield finding('mta-refuses', 'error', `The MTA refuses ${said}`, SEE_LOG);
    }
  }
}

/** Postfix relays for mynetworks, so from there an accepted recipient says less. */
async function* judgeTrusted(site: Site, server: Daemon): AsyncGenerator<Note, void, void> {
  const why = 'the dialogue came from mynetworks';
  yield skip(`${why}, so the restrictions for other clients were read and not tried`, 'note');
  for (const domain of site.config.domains.slice(0, MAX_DOMAINS)) {
    if (await hostsDomain(server, domain, site.signal)) continue;
    yield skip(`${why}, and ${domain} is not seen in mydestination, relay_domains or the virtual domains`);
  }
}

/** The pool's names and addresses in the sessions like ours that the sidecar has recorded. */
async function witnessed({ config }: Site, since: number, recipients: string[]): Promise<Set<string>> {
  await ask(config, { command: 'flush' }, FLUSH_TIMEOUT);
  const seen = new Set<string>();
  const pool = config.mx.flatMap(({ addresses }) => addresses.map(({ text }) => text));
  for await (const { helo, from, to = '', mx = '' } of readJournal(config.state_dir, 'smtp', { since })) {
    // An MTA in a container has an address of its own.
    if (from === '' && recipients.includes(to)) seen.add(pool.includes(mx) ? `${helo} ${mx}` : helo);
  }
  return seen;
}

/** Why the MTA may have been right not to ask about this visit. */
function excuse({ config }: Site, { address, from }: Visit, postfix?: Postfix): string | undefined {
  const server = postfix && serverAt(postfix, address);
  if (!server) return config.policy && 'a policy service is not asked about every client';
  const ours = (who: Who): Hook[] => hooksOf(server.setting, who).filter((hook) => isOurs(config, hook));
  if (ours('stranger').length === 0) return 'it is not set up to';
  if (server.setting('smtpd_milter_maps')) return 'smtpd_milter_maps may leave this client out';
  if (ours(inMynetworks(server, from) ? 'local' : 'stranger').some(({ sure }) => sure)) return undefined;
  return 'its restrictions may accept this host before they reach the policy service';
}

async function* judgeAsking(
  site: Site,
  visits: readonly Visit[],
  postfix: Postfix | undefined,
  seen: () => Promise<Set<string>>,
): AsyncGenerator<Note, void, void> {
  // Mail flows whether or not we are asked.
  const unknown = (why: string): Note => skip(`cannot see whether the MTA asks the sidecar: ${why}`, 'note');
  const state = await site.sidecar();
  if (state.kind !== 'running')
    return yield unknown(state.kind === 'stopped' ? 'it is stopped' : state.cause);
  if (site.config.journal.megabytes === 0) return yield unknown('the journal is off');
  const sessions = await seen();
  const missed: string[] = [];
  for (const each of visits) {
    if (sessions.has(each.name) || sessions.has(`${each.name} ${each.address.text}`)) continue;
    const why = excuse(site, each, postfix);
    if (why) yield unknown(why);
    else missed.push(each.address.text);
  }
  if (missed.length === 0) return;
  yield finding(
    'mta-not-asking',
    'error',
    `The MTA accepted a recipient at ${missed.join(', ')} without asking the running sidecar, so mail gets no verdict.`,
    "Reload the MTA, and see in its log whether it can connect. Check a Unix socket's owner and mode, and that it lies inside the chroot.",
  );
}

export async function* checkAcceptance(site: Site): AsyncGenerator<Note, void, void> {
  const { config, own } = site;
  // Without a gate, the addresses in mx need not be this host's.
  const standIn =
    config.gate.backend === 'none' ? [{ ...config.mx[0]!, family: 4, text: '127.0.0.1' } as const] : [];
  const targets = own.length > 0 ? own : standIn;
  if (targets.length === 0) return yield skip(NO_ADDRESS, 'note');
  const since = Date.now();
  const recipients = config.domains.slice(0, MAX_DOMAINS).map((domain) => `postmaster@${domain}`);
  // Behind a proxy, the sidecar could not tell these sessions from a stranger's.
  const announce = (sessions: number): Promise<unknown> =>
    ask(config, { command: 'probe', sessions }, FLUSH_TIMEOUT).catch(() => {});
  await announce(targets.length);
  const visits = await Promise.all(targets.map((each) => visit(site, each, each.name, recipients)));
  await announce(0);
  for (const { address, dialogue } of visits) {
    const { failure, recipients: asked } = dialogue;
    if (failure) yield judgeFailure(site, `port ${config.gate.port} of ${address.text}`, failure);
    else if (asked.length < config.domains.length)
      yield skip(`only the first ${asked.length} of ${config.domains.length} domains were tried`);
  }
  yield* judgeRefusals(visits);
  const accepted = visits.filter(({ dialogue }) => dialogue.recipients.some(({ code }) => code < 300));
  if (accepted.length === 0) return;
  const postfix = await site.postfix().catch(() => undefined);
  if (config.milter ?? config.policy) {
    yield* judgeAsking(site, accepted, postfix, () => witnessed(site, since, recipients));
  }
  const trusting = new Set<Daemon>();
  for (const { address, from } of accepted) {
    const server = postfix && serverAt(postfix, address);
    if (server && inMynetworks(server, from)) trusting.add(server);
    if (!server && isLoopback(from)) yield skip('the dialogue came from loopback, which an MTA trusts');
  }
  for (const server of trusting) yield* judgeTrusted(site, server);
}
