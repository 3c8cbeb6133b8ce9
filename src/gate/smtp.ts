/** The `smtp` backend: the gate's program runs in memory when the MTA asks about a connection. */
import type { GateSettings } from './settings.js';
import { hash } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { networkOf } from '../base/net/address.js';
import type { RangeTable } from '../base/net/ranges.js';
import { FairMap } from '../base/store/fair-map.js';
import {
  decisionFor,
  type Attempt,
  type Decision,
  type Gate,
  type GateListener,
  type Roles,
} from './gate.js';
import { attemptKey, completeHandshake, judgeSyn } from './interpreter.js';
import { MemorySets } from './memory-sets.js';
import { type Admission, type Listing, type Program, type SetSpec } from './program.js';
import { gateProgram } from './rules.js';
import { retryFullTickets, setSpecs } from './sets.js';

/** In each address family. */
const MAX_CONNECTIONS = 100_000;
/** The policy protocol never says that a connection has ended, so its decision lapses after this silence. */
const IDLE = 3_600_000;
const OPEN: Decision = { admitted: true, reason: 'gate' };
const PRIMARY: Decision = { admitted: false, reason: 'primary' };

interface Rules {
  readonly program: Program;
  readonly lists: RangeTable<Listing>;
  readonly noted: readonly SetSpec[];
  readonly known: readonly SetSpec[];
  readonly rescueAfter: number;
  readonly thesis: boolean;
}

export class SmtpGate implements Gate {
  readonly sets: MemorySets;
  private readonly decisions: FairMap<Decision>;
  /** Where each recent message was refused at the primary. */
  private readonly refusedMessages: FairMap<Attempt>;
  private readonly refusals: Record<string, number> = {};
  private rules: Rules | undefined;
  private roles: Roles = new Map();
  private open = false;

  constructor(
    clock: Clock,
    private readonly listener: GateListener,
  ) {
    this.sets = new MemorySets(clock);
    this.decisions = new FairMap(clock, MAX_CONNECTIONS);
    this.refusedMessages = new FairMap(clock, MAX_CONNECTIONS);
  }

  async configure(config: GateSettings, lists: RangeTable<Listing>): Promise<void> {
    if (!this.rules) await this.listener.restore();
    retryFullTickets(this.sets, config);
    const { noted, known } = setSpecs(config);
    const program = gateProgram(config, 'connections');
    this.rules = {
      program,
      lists,
      noted,
      known,
      rescueAfter: config.gate.rescue_after,
      thesis: config.preset === 'thesis',
    };
  }

  refused(): Record<string, number> {
    return { ...this.refusals };
  }

  setRoles(roles: Roles): void {
    this.roles = roles;
  }

  setOpen(open: boolean): void {
    this.open = open;
  }

  decide(attempt: Attempt): Decision {
    const key = attemptKey(attempt);
    const earlier = this.decisions.get(key);
    if (earlier?.admitted === false) return this.open ? OPEN : earlier;
    const decision = earlier ?? (this.rules && !this.open ? this.judge(this.rules, attempt) : OPEN);
    // A refusal lapses when its sender may return, in case it returns from the same port.
    const lifetime = decision.admitted ? IDLE : (this.rules?.rescueAfter ?? 0);
    this.decisions.set(attempt.client, key, decision, lifetime);
    return decision;
  }

  /**
   * Postfix gives up after two sessions that end in a 4xx, and a dual-stack primary would use up both.
   * So a message that moves on to another address of the primary has fallen back far enough.
   */
  confirmRefusal(attempt: Attempt, envelope: string): Decision {
    const role = this.roles.get(attempt.server.text);
    const noted = role?.kind === 'primary' ? this.rules?.noted[role.group] : undefined;
    if (!this.rules || !noted) return PRIMARY;
    const key = hash('sha256', `${noted.name} ${envelope}`, 'base64');
    const earlier = this.rules.thesis ? undefined : this.refusedMessages.get(key);
    // If that sender has passed since, its message is delivered and this is another.
    const delivered = earlier && this.rules.known.some((set) => this.sets.has(set, earlier.client.text));
    if (earlier && !delivered && earlier.server.text !== attempt.server.text) {
      const decision = this.admit(this.rules, attempt, 'fallback');
      this.decisions.set(attempt.client, attemptKey(attempt), decision, IDLE);
      return decision;
    }
    this.refusedMessages.set(attempt.client, key, attempt, noted.lifetime);
    // The sender learns of the refusal only now, however long ago it connected, so its hold starts anew.
    this.sets.put(noted, networkOf(attempt.client).text);
    return PRIMARY;
  }

  release(attempt: Attempt): void {
    this.decisions.delete(attemptKey(attempt));
  }

  close(): Promise<void> {
    this.open = true;
    return Promise.resolve();
  }

  private judge(rules: Rules, attempt: Attempt): Decision {
    const role = this.roles.get(attempt.server.text);
    const outcome = judgeSyn(rules.program, this.sets, attempt, role, rules.lists.get(attempt.client));
    if (outcome.kind === 'ignore') return { admitted: false, reason: 'trapped' };
    if (outcome.kind !== 'admit') {
      this.refusals[outcome.reason] = (this.refusals[outcome.reason] ?? 0) + 1;
      this.listener.events([{ ...attempt, ...outcome }]);
      return { admitted: false, reason: outcome.reason };
    }
    return this.admit(rules, attempt, outcome.reason);
  }

  private admit({ program }: Rules, attempt: Attempt, reason: Admission): Decision {
    completeHandshake(program, this.sets, attempt, reason);
    this.listener.events([{ ...attempt, kind: 'connect', reason }]);
    return decisionFor(reason);
  }
}
