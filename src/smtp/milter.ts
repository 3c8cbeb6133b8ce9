/** Translates the milter's callbacks to and from sessions. */
import { parseAddress } from '../base/net/address.js';
import { readRecipient, readSender } from './session/envelope.js';
import { type MilterConnections, SESSIONS_OF } from './session/milter-connections.js';
import { HEADER_NAME } from './session/header.js';
import { removalOfCopies } from './session/inbound-copies.js';
import { readPeer } from './session/peer.js';
import { type Answer, Session } from './session/session.js';
import type { SessionContext } from './session/context.js';
import type { ContentRun, HeaderEdits } from './stages/content.js';
import { andThen } from '../base/eventually.js';
import type {
  MilterClient,
  MilterContext,
  MilterEditor,
  MilterResult,
  MilterServerOptions,
  MilterSession,
} from '../protocols/milter/types.js';
import { MAX_LIMIT } from '../protocols/socket/server.js';
import type { Peer } from './types.js';

const OUR_HEADER = HEADER_NAME.toLowerCase();
const BUSY = {
  kind: 'reply',
  code: 421,
  enhanced: '4.3.2',
  text: 'Too many connections; try again later',
} as const;

/**
 * When we hang up, the MTA accepts the mail without us. So how long a client may take is left to the MTA, and
 * there is room beyond both families' sessions to tell further ones that we are busy.
 */
const LIMITS = { stallMs: MAX_LIMIT, idleMs: MAX_LIMIT, maxConnections: 3 * SESSIONS_OF.family };

function peerOf(client: MilterClient, context: MilterContext): Peer {
  // Postfix has only {daemon_addr}. In Sendmail that may be a wildcard, and {if_addr} is the address reached.
  const server = [context.macro('if_addr'), context.macro('daemon_addr')].find((text) => {
    const address = parseAddress(text ?? '')?.text;
    return address !== undefined && address !== '0.0.0.0' && address !== '::';
  });
  const confirmed = (context.macro('client_resolve') ?? 'OK') === 'OK';
  return readPeer({
    client: client.address,
    clientPort: String(client.port),
    server,
    serverPort: context.macro('daemon_port'),
    name: confirmed ? client.hostname : undefined,
    reverseName: context.macro('client_ptr'),
    mtaName: context.macro('j'),
  });
}

function translate(answer: Answer): MilterResult {
  return andThen(answer, (reply) => reply && { kind: 'reply' as const, ...reply });
}

/** Removes first, and from the bottom up, so that every occurrence still has the number that it came with. */
function applyEdits(editor: MilterEditor, edits: readonly HeaderEdits[]): void {
  const removals = edits.flatMap(({ remove }) => remove).sort(([, a], [, b]) => b - a);
  const done = new Set<string>();
  for (const [name, occurrence] of removals) {
    const key = `${occurrence} ${name.toLowerCase()}`;
    if (!done.has(key)) editor.deleteHeader(name, occurrence);
    done.add(key);
  }
  for (const [name, value] of edits.flatMap(({ add }) => add)) editor.insertHeader(0, name, value);
}

function callbacks(
  sessions: SessionContext,
  milterConnections: MilterConnections,
  context: MilterContext,
): MilterSession {
  // The steps were agreed with these stages in force. After a reload that adds a reader, no body would come.
  const hasBody = sessions.pipeline.readsContent;
  let opened: Session | undefined;
  let unclaim: (() => void) | undefined;
  let reading: ContentRun | undefined;
  let inboundCopies = 0;
  let sawData = false;
  const session = (): Session => (opened ??= new Session(sessions, { clientPort: 0 }));
  const content = (): ContentRun | undefined => (hasBody ? (reading ??= session().content()) : undefined);

  function forgetMessage(): void {
    reading?.abort();
    [reading, inboundCopies, sawData] = [undefined, 0, false];
  }

  function finish(editor: MilterEditor): Answer {
    return andThen(content()?.end() ?? [], (results) => {
      const all = [removalOfCopies(inboundCopies), ...results];
      return andThen(session().conclude(all), (reply) => {
        if (!reply) applyEdits(editor, [...all, { remove: [], add: [[HEADER_NAME, session().header()]] }]);
        return reply;
      });
    });
  }

  return {
    connect(client) {
      const peer = peerOf(client, context);
      // Mail from a local program has no port, and nobody to try again.
      if (peer.client && peer.clientPort !== 0 && !milterConnections.hasRoomFor(peer.client)) {
        const outcome = sessions.enforces() ? 'deferred' : 'would defer';
        sessions.faults.warn('too many milter sessions', { client: peer.client.text, outcome });
        if (sessions.enforces()) return BUSY;
      }
      opened = new Session(sessions, peer);
      unclaim = milterConnections.claim(client.address, client.port);
      return undefined;
    },
    helo(name) {
      session().helo = name;
    },
    mail(sender) {
      forgetMessage();
      session().login = context.macro('auth_authen') ?? '';
      session().mail(readSender(sender, context.macro('mail_addr')));
    },
    // The gate's refusal waits until here: before, a login is unknown and the reply's text is lost.
    rcpt(recipient) {
      session().queueId = context.macro('i') ?? '';
      return translate(session().recipient(readRecipient(recipient, context.macro('rcpt_addr'))));
    },
    data() {
      sawData = true;
      session().queueId = context.macro('i') ?? '';
      return translate(session().data());
    },
    header(field) {
      if (field.name.trim().toLowerCase() === OUR_HEADER) inboundCopies++;
      content()?.header(field);
    },
    body: (chunk) => content()?.body(chunk),
    // Versions 2 and 3 of the protocol have no DATA step.
    endOfMessage: (editor) =>
      translate(andThen(sawData ? undefined : session().data(), (reply) => reply ?? finish(editor))),
    abort: forgetMessage,
    close() {
      forgetMessage();
      unclaim?.();
      opened?.close();
    },
  };
}

export function milterOptions(
  sessions: SessionContext,
  milterConnections: MilterConnections,
): MilterServerOptions {
  return {
    session: (context) => callbacks(sessions, milterConnections, context),
    limits: LIMITS,
    actions: ['addHeaders', 'changeHeaders'],
    macros: {
      connect: ['j', '{daemon_addr}', '{daemon_port}', '{if_addr}', '{client_ptr}', '{client_resolve}'],
      mail: ['i', '{auth_authen}', '{mail_addr}'],
      rcpt: ['i', '{rcpt_addr}'],
      data: ['i'],
    },
    // Postfix holds back what needs no reply until RCPT. CONNECT must reach us at once: the sender is judged
    // by when it came, and the claim must stand before the policy service is asked.
    steps: () => ({
      connect: 'reply',
      helo: 'no-reply',
      mail: 'no-reply',
      rcpt: 'reply',
      data: 'reply',
      header: 'no-reply',
      body: sessions.pipeline.readsContent ? 'no-reply' : 'skip',
    }),
  };
}
