/** Counts a stream of journal entries in bounded memory. The gate's must come in the order of time. */
import { hash } from 'node:crypto';
import type { GateEntry, SmtpEntry } from '../../daemon/journal/entry.js';
import { isLoopback, networkOf, parseAddress } from '../../base/net/address.js';
import { senderKey } from '../../smtp/stages/sender-key.js';
import { follow, followAnswer, followSibling, ONE_TRY, resultOf, type Sender } from './sender.js';
import { Timeline } from './timeline.js';

const MAX_SENDERS = 250_000;
/** Of the senders' room. SYNs can be forged, so the rest is kept for addresses that complete a handshake. */
const UNPROVEN_SHARE = 0.7;
const MAX_FINDINGS = 200;
/** Of one sender's envelopes and objections, and of one network's visitors to the primary. */
const FEW = 8;
const MAX_TEXT = 100;
const OBJECTIONS = new Set(['would defer', 'would reject', 'deferred', 'rejected']);

export interface GateCount {
  /** Connections that were dropped or reset. */
  refused: number;
  admitted: number;
}

export interface StageCount {
  readonly stage: string;
  readonly reason: string;
  readonly outcome: string;
  count: number;
}

export interface Network {
  visitors: Sender[];
  lastRescue?: number;
}

export interface Envelope {
  readonly at: number;
  readonly helo: string;
  readonly from?: string;
  readonly to?: string;
}

const cut = (text: string): string => (text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}...` : text);

export class Tally {
  readonly timeline = new Timeline();
  readonly senders = new Map<string, Sender>();
  readonly reasons = new Map<GateEntry['reason'], GateCount>();
  readonly findings = new Map<string, StageCount>();
  /** Accepted messages by their evidence. */
  readonly evidence = new Map<string, number>();
  messages = 0;
  failedMessages = 0;
  /** Entries that a bound kept out of the lists of senders, or of findings. */
  readonly leftOut = { senders: 0, findings: 0 };
  /** No larger than `senders`. */
  private readonly networks = new Map<string, Network>();

  constructor(private readonly capacity = MAX_SENDERS) {}

  gate(entry: GateEntry): void {
    const { at, event, reason, client } = entry;
    if (isOwnVisit(entry)) return;
    const sender = this.sender(client, at, event === 'connect');
    if (sender) this.followNetwork(sender, entry);
    if (sender && !follow(sender, entry)) return this.timeline.add(at);
    const count = this.reasons.get(reason) ?? { refused: 0, admitted: 0 };
    this.reasons.set(reason, count);
    count[event === 'connect' ? 'admitted' : 'refused']++;
    const result = resultOf(reason);
    this.timeline.add(at, result === 'none' || result === 'temperror' ? 'other' : result);
  }

  smtp(entry: SmtpEntry): void {
    const { at, event, client, stage = '', reason, result } = entry;
    if (entry.probe) return;
    const evidence = entry.evidence && cut(entry.evidence);
    const failed = event === 'verdict' && result === 'fail';
    this.timeline.add(at);
    if (event === 'verdict') this.messages++;
    if (event === 'verdict' && evidence && (this.evidence.has(evidence) || this.evidence.size < MAX_FINDINGS))
      this.evidence.set(evidence, (this.evidence.get(evidence) ?? 0) + 1);
    if (failed) this.failedMessages++;
    // The gate's own refusals are counted from its entries.
    const key = event === 'verdict' || stage === 'gate' ? undefined : this.finding(stage, reason, event);
    const sender = client === undefined ? undefined : this.sender(client, at, true);
    if (!sender) return;
    if (failed) sender.failedMessages++;
    if (entry.name !== 'unknown') sender.name = entry.name;
    if (evidence) sender.evidence = evidence;
    if (entry.login) sender.loggedIn = true;
    this.envelope(sender.client, entry);
    if (!key || !OBJECTIONS.has(event)) return;
    sender[stage === 'greylist' ? 'greylisted' : 'refusedByStage'] = true;
    sender.objections ??= [];
    if (!sender.objections.includes(key) && sender.objections.length < FEW) sender.objections.push(key);
  }

  envelope(client: string, { at, helo, from, to }: Envelope): void {
    const sender = this.senders.get(client);
    if (!sender) return;
    // A whole name is needed to compare it with the confirmed one.
    sender.helo = helo === sender.name ? sender.name : helo.slice(0, 255);
    if (from === undefined) return;
    sender.from = cut(from);
    if (sender.sameEnvelope || to === undefined) return;
    const digest = hash('md5', `${senderKey(from)}\n${to.toLowerCase()}`, 'base64');
    const earlier = (sender.envelopes ??= []).find(([each]) => each === digest);
    if (earlier) sender.sameEnvelope = at - earlier[1] > ONE_TRY;
    else if (sender.envelopes.push([digest, at]) > FEW) sender.envelopes.shift();
  }

  /** The server completed a handshake that the gate would have refused. */
  answered(client: string): void {
    const sender = this.senders.get(client);
    if (sender) followAnswer(sender);
  }

  networkOf({ client }: Sender): Network | undefined {
    return this.networks.get(networkKey(client));
  }

  private followNetwork(sender: Sender, entry: GateEntry): void {
    if (!['primary', 'retry', 'sibling', 'fallback'].includes(entry.reason)) return;
    const key = networkKey(sender.client);
    const network = this.networks.get(key) ?? { visitors: [] };
    this.networks.set(key, network);
    const others = network.visitors.filter((each) => each !== sender);
    if (entry.reason === 'retry') network.lastRescue = entry.at;
    else if (entry.reason === 'primary') network.visitors = [...others.slice(1 - FEW), sender];
    // In a pool, an address that holds a ticket from an earlier try also falls back for its neighbour.
    else if (entry.at - (sender.atPrimary?.at ?? -Infinity) > ONE_TRY || entry.reason === 'sibling')
      for (const visitor of others) followSibling(visitor, entry);
  }

  private sender(client: string, at: number, proven: boolean): Sender | undefined {
    let sender = this.senders.get(client);
    if (!sender) {
      if (this.senders.size >= this.capacity * (proven ? 1 : UNPROVEN_SHARE))
        return void this.leftOut.senders++;
      // It ends up in a command line to be pasted.
      if (parseAddress(client)?.text !== client) return undefined;
      this.senders.set(client, (sender = { client, first: at, last: at, verdicts: {}, failedMessages: 0 }));
    }
    sender.first = Math.min(sender.first, at);
    sender.last = Math.max(sender.last, at);
    return sender;
  }

  private finding(stage: string, reason: string, outcome: string): string | undefined {
    const key = `${outcome}: ${cut(stage)} ${cut(reason)}`;
    const counted = this.findings.get(key);
    if (counted) counted.count++;
    else if (this.findings.size >= MAX_FINDINGS) return void this.leftOut.findings++;
    else this.findings.set(key, { stage: cut(stage), reason: cut(reason), outcome, count: 1 });
    return key;
  }
}

/** This host calling itself, as `doctor` does. */
function isOwnVisit({ reason, client, mx }: GateEntry): boolean {
  const address = reason === 'local' ? parseAddress(client) : undefined;
  return address !== undefined && (client === mx || isLoopback(address));
}

function networkKey(client: string): string {
  return networkOf({ family: client.includes(':') ? 6 : 4, text: client }).text;
}
