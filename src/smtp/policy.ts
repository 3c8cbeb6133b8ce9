/** Translates Postfix's policy requests to and from sessions. A pass is DUNNO or PREPEND, never OK. */
import type { Clock } from '../base/clock.js';
import { ANY_ADDRESS } from '../base/net/address.js';
import { FairMap } from '../base/store/fair-map.js';
import type { MilterConnections } from './session/milter-connections.js';
import { HEADER_NAME } from './session/header.js';
import { readPeer } from './session/peer.js';
import { type Answer, Session } from './session/session.js';
import type { SessionContext } from './session/context.js';
import { andThen, type Eventually } from '../base/eventually.js';
import type { PolicyRequest } from '../protocols/policy/request.js';
import type { PolicyHandler } from '../protocols/policy/server.js';
import type { Reply } from './types.js';

/** In each address family. */
const MAX_SESSIONS = 20_000;
/** The protocol never says that a session has ended, though the next one of its `smtpd` shows it. */
const IDLE = 3_600_000;
/** The last part of `instance` counts the messages of a session from 0. */
const FIRST_MESSAGE = /^\w+\.\w+\.\w+\.0$/;
/** `instance` as Postfix writes it, in hex: the process id of `smtpd`, seconds, microseconds and that count. */
const OF_SMTPD = /^[\da-f]+(?=\.[\da-f]{8,}\.[\da-f]{1,5}\.[\da-f]+$)/;

export const smtpdOf = ({ instance }: PolicyRequest): string | undefined => OF_SMTPD.exec(instance)?.[0];

interface Tracked {
  readonly key: string;
  readonly smtpd: string | undefined;
  readonly session: Session;
  instance: string | undefined;
  /** PREPEND would add a copy for each recipient, so it is given once for each message. */
  stamped: boolean;
}

/** Whether the request is about a later connection from the same address and port. */
function reusesPort({ instance, smtpd }: Tracked, request: PolicyRequest): boolean {
  return (
    instance !== request.instance && (FIRST_MESSAGE.test(request.instance) || smtpd !== smtpdOf(request))
  );
}

function actionFor(reply: Reply | undefined): string {
  return reply ? `${reply.code} ${reply.enhanced} ${reply.text}` : 'DUNNO';
}

function answerTo(session: Session, { protocol_state, recipient }: PolicyRequest): Answer {
  if (protocol_state === 'RCPT') return session.recipient(recipient);
  return session.message.recipients.length > 0 ? session.data() : session.unaskedData(recipient);
}

function act(tracked: Tracked, request: PolicyRequest): Eventually<string> {
  const { session } = tracked;
  return andThen(answerTo(session, request), (reply) => {
    if (reply || tracked.stamped) return actionFor(reply);
    tracked.stamped = true;
    return `PREPEND ${HEADER_NAME}: ${session.header()}`;
  });
}

function startSession(context: SessionContext, key: string, request: PolicyRequest): Eventually<Tracked> {
  const peer = readPeer({
    client: request.client_address,
    clientPort: request.client_port,
    server: request.server_address,
    serverPort: request.server_port,
    name: request.client_name,
    reverseName: request.reverse_client_name,
  });
  return andThen(Session.begin(context, peer), (session) => ({
    key,
    smtpd: smtpdOf(request),
    session,
    instance: undefined,
    stamped: false,
  }));
}

/** Returns what makes the handler for each connection from the MTA. */
export function policyHandlers(
  context: SessionContext,
  milterConnections: MilterConnections,
  clock: Clock,
): () => PolicyHandler {
  const sessions = new FairMap<Tracked>(clock, MAX_SESSIONS);

  function track(request: PolicyRequest): Eventually<Tracked> {
    const key = `${request.client_address} ${request.client_port} ${request.server_address}`;
    const tracked = sessions.get(key);
    // A refused session is looked up afresh, since the gate knows when its refusal lapses.
    if (!tracked || tracked.session.turnedAway || reusesPort(tracked, request))
      return andThen(startSession(context, key, request), (fresh) => update(fresh, request));
    return update(tracked, request);
  }

  function update(tracked: Tracked, request: PolicyRequest): Tracked {
    const { key, session } = tracked;
    session.helo = request.helo_name;
    session.login = request.sasl_username;
    session.queueId = request.queue_id;
    if (tracked.instance !== request.instance) {
      tracked.instance = request.instance;
      tracked.stamped = false;
      session.mail(request.sender);
    }
    sessions.set(session.peer.client ?? ANY_ADDRESS[4], key, tracked, IDLE);
    return tracked;
  }

  return () => {
    let last: Tracked | undefined;

    /** An `smtpd` serves one client at a time. Process ids tell them apart only within one connection. */
    function forgetEarlier(tracked: Tracked): Tracked {
      if (last?.smtpd && last !== tracked && last.smtpd === tracked.smtpd && sessions.get(last.key) === last)
        sessions.delete(last.key);
      return (last = tracked);
    }

    return (request) => {
      const state = request.protocol_state;
      // The milter is never told of ETRN, so its claim does not count here.
      if (state === 'ETRN')
        return andThen(track(request), ({ session }) =>
          andThen(session.etrn(request.etrn_domain), actionFor),
        );
      if (state !== 'RCPT' && state !== 'DATA') return 'DUNNO';
      if (milterConnections.has(request.client_address, Number(request.client_port) || 0)) return 'DUNNO';
      return andThen(track(request), (tracked) => act(forgetEarlier(tracked), request));
    };
  };
}
