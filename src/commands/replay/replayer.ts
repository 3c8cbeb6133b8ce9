/** Runs the gate's own program over captured frames, on the capture's clock. Only the senders' packets are needed. */
import { count } from '../print.js';
import { ExpiringMap } from '../../base/expiring-map.js';
import { type Attempt, type Roles, rolesOf } from '../../gate/gate.js';
import { attemptKey, completeHandshake, judgeSyn } from '../../gate/interpreter.js';
import { MemorySets } from '../../gate/memory-sets.js';
import type { Outcome, Program } from '../../gate/program.js';
import { gateProgram } from '../../gate/rules.js';
import type { GateEntry } from '../../daemon/journal/entry.js';
import { plural } from '../report/notes.js';
import type { Tally } from '../report/tally.js';
import { createRotator, type Rotator } from '../../mx/rotation/rotator.js';
import type { Frame } from './capture.js';
import { Dialogue } from './dialogue.js';
import { FLAG, readsLink, type Segment, segmentOf } from './segment.js';
import type { Setting } from './setting.js';

const MAX_CONNECTIONS = 250_000;
/** How long after its latest SYN a connection is followed. */
const FOLLOWED = 135_000;
/** `-i any` shows a packet on each interface that it crosses. No retransmission comes this soon. */
const COPY = 50;
const MAX_NAMED = 5;

interface Connection {
  readonly sequence: number;
  readonly at: number;
  /** Undefined for the `smtp` backend until the handshake is complete. */
  outcome?: Outcome;
  /** Present once the handshake is complete. */
  dialogue?: Dialogue;
}

export class Replayer {
  private time = 0;
  private readonly clock = { now: (): number => this.time, elapsed: (): number => this.time };
  private readonly sets = new MemorySets(this.clock);
  private readonly connections = new ExpiringMap<Connection>(this.clock, MAX_CONNECTIONS);
  private readonly seesPackets: boolean;
  private readonly program: Program;
  private readonly pool: ReadonlySet<string>;
  private rotator: Rotator | undefined;
  private roles: Roles = new Map();
  private readonly seen = { syns: 0, handshakes: 0, answered: 0, unfollowed: 0, backwards: 0 };
  private readonly otherLinks = new Set<number>();
  private readonly otherServers = new Set<string>();

  constructor(
    private readonly setting: Setting,
    private readonly tally: Pick<Tally, 'gate' | 'envelope' | 'answered'>,
  ) {
    const { config } = setting;
    this.seesPackets = config.gate.backend !== 'smtp';
    this.program = gateProgram(config, this.seesPackets ? 'packets' : 'connections');
    this.pool = new Set(config.mx.flatMap(({ addresses }) => addresses.map(({ text }) => text)));
  }

  frame(frame: Frame): void {
    if (!readsLink(frame.linkType) && this.otherLinks.size < MAX_NAMED) this.otherLinks.add(frame.linkType);
    const segment = segmentOf(frame, this.setting.config.gate.port);
    if (!segment || segment.flags & FLAG.reset) return;
    const { source: client, sourcePort: clientPort, target: server, flags } = segment;
    if (!this.pool.has(server.text)) {
      if (this.otherServers.size < MAX_NAMED) this.otherServers.add(server.text);
      return;
    }
    if (frame.at < this.time - 1000) this.seen.backwards++;
    this.time = Math.max(this.time, frame.at);
    const kind = flags & (FLAG.syn | FLAG.ack);
    if (kind === FLAG.syn) this.syn({ client, clientPort, server }, segment);
    if (kind === FLAG.ack) this.ack({ client, clientPort, server }, segment);
  }

  warnings(): string[] {
    const { syns, handshakes, answered, unfollowed, backwards } = this.seen;
    const others =
      this.otherServers.size > 0 ? ` It has traffic to ${[...this.otherServers].join(', ')}.` : '';
    return [
      this.otherLinks.size > 0 &&
        `Packets of link type ${[...this.otherLinks].join(', ')} were left out. Capture with -i any.`,
      syns === 0 &&
        `The capture has no SYN to port ${this.setting.config.gate.port} of the MX addresses.${others}`,
      syns > 0 &&
        handshakes === 0 &&
        'The capture has no completed handshake, so nobody can be seen to pass. Capture more than SYNs.',
      answered > 0 &&
        `The primary answered ${plural(answered, 'connection')} that a new gate would have refused: ` +
          'either no gate was running, or it knew those senders already. They ' +
          'had no reason to fall back, so this capture cannot tell which of them conform and which try only the primary, ' +
          'and its shares do not compare with the thesis. It does show who starts at the secondary or a tertiary.',
      unfollowed > 0 &&
        `The bound of ${count(MAX_CONNECTIONS)} connections at once was reached. The handshakes of ` +
          `${plural(unfollowed, 'SYN')} were not followed.`,
      backwards > 0 &&
        `The capture's clock runs backwards, so ${plural(backwards, 'packet')} counted as later than stamped. ` +
          'Sort it with reordercap.',
    ].filter((warning) => typeof warning === 'string');
  }

  private syn(attempt: Attempt, { sequence }: Segment): void {
    const key = attemptKey(attempt);
    const earlier = this.connections.get(key);
    // As in the kernel, the verdict on an admitted connection is fixed.
    if (
      earlier?.sequence === sequence &&
      (this.time - earlier.at < COPY || earlier.outcome?.kind === 'admit')
    )
      return;
    this.seen.syns++;
    const outcome = this.seesPackets ? this.judge(attempt) : undefined;
    if (!this.connections.set(key, { sequence, at: this.time, outcome }, FOLLOWED)) this.seen.unfollowed++;
  }

  private ack(attempt: Attempt, { sequence, payload }: Segment): void {
    const connection = this.connections.get(attemptKey(attempt));
    if (!connection) return;
    if (!connection.dialogue) {
      if (sequence !== (connection.sequence + 1) >>> 0) return;
      connection.dialogue = new Dialogue();
      this.handshake(attempt, (connection.outcome ??= this.judge(attempt)));
    }
    const envelope = connection.dialogue.read(payload, this.time);
    if (envelope) this.tally.envelope(attempt.client.text, envelope);
  }

  private handshake(attempt: Attempt, outcome: Outcome): void {
    this.seen.handshakes++;
    if (outcome.kind === 'admit') {
      completeHandshake(this.program, this.sets, attempt, outcome.reason);
      return this.record(attempt, 'connect', outcome.reason);
    }
    // The smtp backend refuses after the handshake.
    if (!this.seesPackets) return;
    if (outcome.kind !== 'ignore' && outcome.reason === 'primary') this.seen.answered++;
    this.tally.answered(attempt.client.text);
  }

  private judge(attempt: Attempt): Outcome {
    const { config, secret, lists } = this.setting;
    this.rotator ??= createRotator(config, secret, this.clock, ({ live }) => (this.roles = rolesOf(live)));
    this.rotator.advance();
    const role = this.roles.get(attempt.server.text);
    const outcome = judgeSyn(this.program, this.sets, attempt, role, lists.get(attempt.client));
    if (outcome.kind === 'drop' || outcome.kind === 'reset')
      this.record(attempt, outcome.kind, outcome.reason);
    return outcome;
  }

  private record(
    { client, clientPort, server }: Attempt,
    event: GateEntry['event'],
    reason: GateEntry['reason'],
  ): void {
    this.tally.gate({ at: this.time, event, reason, client: client.text, port: clientPort, mx: server.text });
  }
}
